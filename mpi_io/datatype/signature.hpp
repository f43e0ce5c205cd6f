// The sequence of scalars that a datatype holds, and their conversion to and from external32.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "falls_core/copy.hpp"

namespace clf {

struct Scalar {
  enum class Kind : uint8_t {
    plain,  // Only the order of the bytes differs.
    boolean,
    narrowed_signed,
    narrowed_unsigned,
    long_double,
  };

  Kind kind = Kind::plain;
  int64_t native_size = 0;
  int64_t external_size = 0;

  bool operator==(const Scalar&) const = default;
};

// Its length follows the type's description. Only structs of unlike members make it nested.
struct Signature {
  // `count` times `group`, or without one `scalar`.
  struct Run {
    int64_t count = 0;
    Scalar scalar;
    std::shared_ptr<const Signature> group;
  };

  void add(const Run& run);
  void add(const std::shared_ptr<const Signature>& part, int64_t count);

  std::vector<Run> runs;
  int64_t native_size = 0;
  int64_t external_size = 0;
};

// Works through a buffer from its start, whole scalars at a time. Makes no MPI call.
class Converter {
 public:
  // `memory` holds the scalars of `signature`.
  Converter(Memory memory, Signature signature);

  // Both return how many bytes of `external` they used. A value that does not fit its size in
  // external32 throws Code::overflow.
  int64_t encode(std::span<std::byte> external);
  int64_t decode(std::span<const std::byte> external);

  // The bytes of memory converted so far.
  int64_t native_done() const { return native_done_; }

 private:
  struct Place {
    const Signature* signature;
    size_t run = 0;
    int64_t done = 0;
  };
  struct Scalars {
    Scalar scalar;
    int64_t count;
  };

  // Moves on by a batch that takes at most `room` bytes in external32. False if it is empty.
  bool next_batch(int64_t room);

  Memory memory_;
  std::unique_ptr<const Signature> signature_;
  std::vector<Place> places_;
  std::vector<Scalars> batch_;
  std::vector<std::byte> packed_;  // The batch as it is in memory, without the gaps.
  int64_t native_done_ = 0;
};

}  // namespace clf

// Lets the kernel read or fill noncontiguous memory in place, where that beats packing it.
#pragma once

#include <sys/uio.h>

#include <array>
#include <cstdint>
#include <span>

#include "base/bytes.hpp"
#include "falls_core/copy.hpp"

namespace clf {

// How much of a payload of small pieces is packed at a time.
inline constexpr size_t pack_buffer_size = size_t{128} << 10;

// Whether the pieces are so large or so few that an iovec for each costs less than packing them.
bool prefers_iovec(const Memory& memory);

// The iovecs of one system call.
class IoVector {
 public:
  // Empty parts are dropped.
  void add(ByteSpan bytes);
  // Adds the pieces of `memory` from index `first` on, until the list is full.
  void add(const Memory& memory, int64_t first);

  std::span<const iovec> parts() const { return {parts_.data(), count_}; }
  size_t bytes() const { return bytes_; }

 private:
  std::array<iovec, 256> parts_;  // Left uninitialised, since most calls use two or three.
  size_t count_ = 0;
  size_t bytes_ = 0;
};

}  // namespace clf

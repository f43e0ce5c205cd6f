// One rank's part of one read or write call, from the program's arguments to the count in its
// status. A transfer moves in *rounds*. Native data mostly takes one. Data in external32, and
// memory that is worth transposing, pass through a bounce buffer in several, which bounds the
// memory.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <optional>

#include "falls_core/panels.hpp"
#include "mpi_io/datatype/signature.hpp"
#include "mpi_io/methods/bounce_buffer.hpp"
#include "mpi_io/methods/file_view.hpp"
#include "mpi_io/runtime/errors.hpp"
#include "mpi_io/runtime/statistics.hpp"

namespace clf {

// Bytes that move between memory and the file as they are.
struct Round {
  int64_t view_offset = 0;
  Memory memory;
  // Where the bytes are not consecutive in the file's view: a view of just them, which
  // `view_offset` then refers to. See Panels.
  std::optional<View> band;

  bool empty() const { return memory.size() == 0; }
  const View& view_in(const FileView& file) const { return band ? *band : file.view(); }
};

// How an access method lets a transfer be divided for transposing. Conversion takes no notice.
enum class Rounds : uint8_t {
  one,          // Not at all: memory that exceeds the bounce buffer is not transposed.
  consecutive,  // Into ranges of view offsets, in their order.
  banded,       // Also into bands.
};

// Only set_buffer() calls MPI, and none of MPI's handles is kept.
class Transfer {
 public:
  // An empty transfer, as for a rank that has to take part in a collective after an error. What it
  // moves counts in `statistics`, if any.
  Transfer(const FileView& view, Call call, Statistics* statistics = nullptr)
      : view_(view), call_(call), statistics_(statistics) {}

  // Checks the arguments. Data in external32 takes consecutive rounds in any case.
  void set_buffer(const void* buffer, int64_t count, MPI_Datatype type, Rounds allowed);
  // In etypes. Throws if the transfer would not fit in a file.
  void set_position(int64_t position);

  const Call& call() const { return call_; }
  Direction direction() const { return call_.direction; }
  int64_t view_offset() const { return view_offset_; }
  int64_t size() const { return size_; }  // In the file.
  int64_t etypes() const { return view_.etypes_in(size_); }

  // The next round: the same until advance(), and empty once the transfer is finished.
  const Round& round();
  // The same for a collective: empty if there is an error, or if making the round causes one.
  Round round(FirstError& first_error);
  // Ends that round. Fewer bytes than it has mean the end of the file.
  void advance(int64_t moved, MethodId method);
  bool finished() const { return panels_ ? panels_->finished() : done_ == size_ || at_end_; }

  // What a finished transfer has moved.
  int64_t etypes_moved() const { return view_.etypes_in(file_bytes_moved()); }
  int64_t memory_bytes_moved() const {
    return converter_ ? converter_->native_done() : file_bytes_moved();
  }

 private:
  std::span<std::byte> bounce_buffer(int64_t size);
  std::span<const std::byte> filled(int64_t bytes) const;
  Round converted_round();
  Round transposed_round(const Panels& panels);
  int64_t file_bytes_moved() const;
  void count(MethodId method, int64_t from);

  const FileView& view_;
  Call call_;
  Statistics* statistics_;
  bool call_counted_ = false;
  Memory memory_;
  std::optional<Converter> converter_;
  std::optional<Panels> panels_;
  std::optional<BounceBuffer> buffer_;
  std::optional<Round> round_;
  int64_t view_offset_ = 0;
  int64_t size_ = 0;
  int64_t done_ = 0;
  bool at_end_ = false;
};

}  // namespace clf

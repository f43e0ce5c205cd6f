// One rank's part of one access, from the program's arguments to the count in its status.
#pragma once

#include <mpi.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>

#include "adio_clf/datatype/signature.hpp"
#include "adio_clf/file_view.hpp"
#include "adio_clf/hints.hpp"
#include "adio_clf/stretch_buffer.hpp"
#include "falls_core/panels.hpp"

namespace clf {

// Bytes that move between memory and the file as they are.
struct Stretch {
  int64_t view_offset = 0;
  Memory memory;
  // Where the bytes are not consecutive in the file's view: a view of just them, which
  // `view_offset` then refers to. See Panels.
  std::optional<View> band;
};

// What the way to the file can take.
enum class Stretches : uint8_t { one, consecutive, any };

// What became of a stretch. Fewer bytes than it has mean the end of the file.
struct Moved {
  int64_t bytes = 0;
  Method method = Method::direct;
};

// Native data is mostly one stretch. Data in external32, and memory that is worth transposing, go
// through a buffer in several, which bounds the memory.
// Only describe() calls MPI, and none of MPI's handles is kept.
class Transfer {
 public:
  // It is empty until it has been described and placed. What it moves counts in `tally`, if any.
  Transfer(const FileView& view, Call call, Tally* tally = nullptr)
      : view_(view), call_(call), tally_(tally) {}
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;
  // Gives back the part of the file pointer's advance that finish() did not confirm.
  ~Transfer();

  // Checks the arguments. Data in external32 takes consecutive stretches in any case.
  void describe(const void* buffer, int64_t count, MPI_Datatype type, Stretches allowed);
  int64_t etypes() const { return view_.etypes_in(size_); }
  void place(int64_t position);
  // The pointer moves at once, so that threads which share it get different bytes.
  void place_at(std::atomic<int64_t>& pointer);
  // The pointer stays where it is now, whatever becomes of the transfer.
  void leave_pointer() { pointer_ = nullptr; }

  const Call& call() const { return call_; }
  Direction direction() const { return call_.direction; }
  int64_t view_offset() const { return view_offset_; }
  int64_t size() const { return size_; }  // In the file.

  // The same until advance(). Empty once the transfer is finished.
  const Stretch& stretch();
  void advance(Moved moved);
  bool finished() const { return panels_ ? panels_->finished() : done_ == size_ || at_end_; }
  // Returns the bytes of memory that were moved.
  int64_t finish();

 private:
  std::span<std::byte> buffer(int64_t size);
  std::span<const std::byte> filled(int64_t bytes) const;
  Stretch convert_stretch();
  Stretch transpose_stretch(const Panels& panels);
  void count(Method method, int64_t from);

  const FileView& view_;
  Call call_;
  Tally* tally_;
  bool call_counted_ = false;
  Memory memory_;
  std::optional<Converter> converter_;
  std::optional<Panels> panels_;
  std::optional<StretchBuffer> buffer_;
  std::optional<Stretch> stretch_;
  int64_t view_offset_ = 0;
  int64_t size_ = 0;
  int64_t done_ = 0;
  bool at_end_ = false;

  std::atomic<int64_t>* pointer_ = nullptr;
  int64_t position_ = 0;
  int64_t confirmed_ = 0;  // In etypes.
};

}  // namespace clf

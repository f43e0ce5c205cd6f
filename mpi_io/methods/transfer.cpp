#include "mpi_io/methods/transfer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "base/checked.hpp"
#include "mpi_io/datatype/external32.hpp"

namespace clf {
namespace {

constexpr int64_t max_converted_size = int64_t{4} << 20;
// Less than this stays in the processor's cache, in whatever order it is taken.
constexpr int64_t min_transposed_size = int64_t{256} << 10;
constexpr int64_t max_transposed_size = int64_t{8} << 20;

// Pieces that touch count as one.
int64_t separate_pieces(const FallsSet& set) {
  int64_t pieces = 0;
  std::optional<int64_t> previous_end;
  if (const SegmentList list = set.list(); !list.empty()) {
    for (size_t i = 1; i < list.count(); ++i) pieces += list.left(i) != list.upper(i - 1) ? 1 : 0;
    return pieces + 1;
  }
  for (const Falls& falls : set.members()) {
    const int64_t start = falls.nested() ? falls.inner.offset_of(0) : 0;
    const int64_t end = falls.nested() ? falls.inner.offset_of(falls.length - 1) + 1 : falls.length;
    pieces += falls.count * (falls.nested() ? separate_pieces(falls.inner) : 1);
    if (end == start + falls.stride) pieces -= falls.count - 1;
    if (previous_end == falls.left + start) --pieces;
    previous_end = falls.left + falls.stride * (falls.count - 1) + end;
  }
  return pieces;
}

}  // namespace

void Transfer::set_buffer(const void* buffer, int64_t count, MPI_Datatype type, Rounds allowed) {
  if (count < 0) throw MpiError(MPI_ERR_COUNT, fmt::format("the count {} is negative", count));
  require_committed(type, "datatype");
  if (view_.empty() || count == 0) return;
  memory_ = Memory::at(buffer, layout_of(type).elements(count));
  int64_t size = memory_.size();
  if (view_.external32()) {
    Signature signature;
    signature.add(external_type_of(type).signature, count);
    size = signature.external_size;
    converter_.emplace(memory_, std::move(signature));
  }
  if (size % view_.etype_size() != 0) {
    throw MpiError(MPI_ERR_IO, fmt::format("{} bytes are not a whole number of etypes of {} bytes",
                                           size, view_.etype_size()));
  }
  size_ = size;
  // A chunk seldom holds more than one column, so transposing has to come before chunking.
  if (converter_ || size < min_transposed_size) return;
  if (allowed == Rounds::one && size > max_transposed_size) return;
  panels_ = Panels::of(memory_.layout, max_transposed_size,
                       allowed == Rounds::banded && view_.view().ascending());
}

// The part of the bounce buffer that the next round needs. `size` is the same for all rounds.
std::span<std::byte> Transfer::bounce_buffer(int64_t size) {
  if (!buffer_) buffer_.emplace(size);
  return buffer_->bytes().first(std::min(size, size_ - done_));
}

// A transfer that was finished from the start has no buffer.
std::span<const std::byte> Transfer::filled(int64_t bytes) const {
  return buffer_ ? buffer_->bytes().first(bytes) : std::span<std::byte>();
}

void Transfer::set_position(int64_t position) {
  view_offset_ = view_.view_offset(position);
  if (size_ == 0) return;
  if (view_.view().to_file_offset(checked_add(view_offset_, size_ - 1)) >= max_file_size) {
    throw Error(Code::overflow, "the offset is too large: a file holds at most 2^61 bytes");
  }
}

// A read may end within a scalar, with which the next round then starts.
Round Transfer::converted_round() {
  const auto converted = bounce_buffer(std::min(size_, max_converted_size));
  int64_t length = std::ssize(converted);
  if (direction() == Direction::write && converter_) {
    const StageTimer timer(Stage::conversion);
    try {
      length = converter_->encode(converted);
    } catch (const Error& error) {
      throw MpiError(MPI_ERR_CONVERSION, error.what());
    }
  }
  return {view_offset_ + done_, Memory::contiguous(converted.data(), length)};
}

Round Transfer::transposed_round(const Panels& panels) {
  const FallsSet offsets = panels.indices().shifted(view_offset_);
  const auto packed = bounce_buffer(panels.largest()).first(offsets.size());
  const StageTimer timer(Stage::servers);
  if (direction() == Direction::write) gather({memory_.base, panels.layout()}, 0, packed);
  const Memory memory = Memory::contiguous(packed.data(), offsets.size());
  if (offsets.dense()) return {offsets.lower(), memory};
  return {0, memory, view_.view().part(offsets)};
}

const Round& Transfer::round() {
  if (round_) return *round_;
  if (finished()) return round_.emplace();
  if (converter_) return round_.emplace(converted_round());
  return round_.emplace(panels_ ? transposed_round(*panels_) : Round{view_offset_, memory_});
}

Round Transfer::round(FirstError& first_error) {
  Round next;
  first_error.run([&] { next = round(); });
  return next;
}

void Transfer::advance(int64_t moved, MethodId method) {
  at_end_ |= moved < round().memory.size();
  round_.reset();
  if (converter_ && direction() == Direction::read) {
    const StageTimer timer(Stage::conversion);
    moved = converter_->decode(filled(moved));
  } else if (panels_ && !finished()) {
    const StageTimer timer(Stage::servers);
    if (direction() == Direction::read)
      scatter({memory_.base, panels_->layout()}, 0, filled(moved));
    panels_->advance(moved);
  }
  done_ += moved;
  if (statistics_) count(method, done_ - moved);
}

// Adds the bytes moved since `from` to the statistics. With the byte before them, a piece that goes
// on from the last round does not count again.
void Transfer::count(MethodId method, int64_t from) {
  const bool first = !std::exchange(call_counted_, true);
  if (!first && from == done_) return;
  // ROMIO keeps some of the empty independent calls from the driver, so none counts.
  if (size_ == 0 && !call_.collective) return;
  const int64_t before = from > 0 ? 1 : 0;
  const FallsSet bytes = view_.file_bytes(view_offset_ + from - before, done_ - from + before);
  statistics_->count(call_, method, {first, done_ - from, separate_pieces(bytes) - before});
}

// If the file has shrunk meanwhile, earlier bands brought bytes from beyond its end.
int64_t Transfer::file_bytes_moved() const {
  return panels_ ? std::min(done_, panels_->end()) : done_;
}

}  // namespace clf

#include "adio_clf/transfer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "adio_clf/datatype/external32.hpp"
#include "falls_core/checked.hpp"

namespace clf {
namespace {

constexpr int64_t max_converted_size = int64_t{4} << 20;

// Pieces that touch count as one.
int64_t separate_pieces(const FallsSet& set) {
  int64_t pieces = 0;
  std::optional<int64_t> previous_end;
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

Transfer::~Transfer() {
  if (pointer_ == nullptr) return;
  int64_t end = position_ + etypes();
  pointer_->compare_exchange_strong(end, position_ + confirmed_);
}

void Transfer::describe(const void* buffer, int64_t count, MPI_Datatype type) {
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
}

void Transfer::place(int64_t position) {
  view_offset_ = view_.view_offset(position);
  if (size_ == 0) return;
  if (view_.view().to_file_offset(checked_add(view_offset_, size_ - 1)) >= max_file_size) {
    throw Error(Code::overflow, "the offset is too large: a file holds at most 2^61 bytes");
  }
}

void Transfer::place_at(std::atomic<int64_t>& pointer) {
  position_ = pointer;
  do {
    place(position_);
  } while (!pointer.compare_exchange_weak(position_, position_ + etypes()));
  pointer_ = &pointer;
}

// A read may end within a scalar, with which the next stretch then starts.
int64_t Transfer::convert_stretch() {
  converted_.resize(std::min(size_ - done_, max_converted_size));
  if (direction() == Direction::read || !converter_) return std::ssize(converted_);
  const Timed timed(Stage::conversion);
  try {
    return converter_->encode(converted_);
  } catch (const Error& error) {
    throw MpiError(MPI_ERR_CONVERSION, error.what());
  }
}

const Stretch& Transfer::stretch() {
  if (stretch_) return *stretch_;
  if (finished()) return stretch_.emplace();
  if (!converter_) return stretch_.emplace(Stretch{view_offset_, memory_});
  const int64_t length = convert_stretch();
  return stretch_.emplace(
      Stretch{view_offset_ + done_, Memory::contiguous(converted_.data(), length)});
}

void Transfer::advance(Moved moved) {
  at_end_ |= moved.bytes < stretch().memory.size();
  stretch_.reset();
  if (converter_ && direction() == Direction::read) {
    const Timed timed(Stage::conversion);
    moved.bytes = converter_->decode(std::span(converted_).first(moved.bytes));
  }
  done_ += moved.bytes;
  if (tally_) count(moved.method, done_ - moved.bytes);
}

// The bytes that were done since `from`. With the byte before them, a piece that goes on from the
// last stretch does not count again.
void Transfer::count(Method method, int64_t from) {
  const bool first = !std::exchange(call_counted_, true);
  if (!first && from == done_) return;
  // ROMIO keeps some of the empty independent calls from the driver, so none counts.
  if (size_ == 0 && !call_.together) return;
  const int64_t before = from > 0 ? 1 : 0;
  const FallsSet bytes = view_.file_bytes(view_offset_ + from - before, done_ - from + before);
  tally_->count(call_, method, {first, done_ - from, separate_pieces(bytes) - before});
}

int64_t Transfer::finish() {
  confirmed_ = view_.etypes_in(done_);
  return converter_ ? converter_->native_done() : done_;
}

}  // namespace clf

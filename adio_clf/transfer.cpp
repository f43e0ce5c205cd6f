#include "adio_clf/transfer.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "adio_clf/datatype/external32.hpp"
#include "falls_core/checked.hpp"

namespace clf {
namespace {

constexpr int64_t max_converted_size = int64_t{4} << 20;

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
  if (direction_ == Direction::read || !converter_) return std::ssize(converted_);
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

void Transfer::advance(int64_t moved) {
  at_end_ |= moved < stretch().memory.size();
  stretch_.reset();
  const bool decode = converter_ && direction_ == Direction::read;
  done_ += decode ? converter_->decode(std::span(converted_).first(moved)) : moved;
}

int64_t Transfer::finish() {
  confirmed_ = view_.etypes_in(done_);
  return converter_ ? converter_->native_done() : done_;
}

}  // namespace clf

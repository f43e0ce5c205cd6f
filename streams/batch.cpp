#include "streams/batch.hpp"

#include <numeric>

#include "streams/error.hpp"

namespace clf::streams {
namespace {

// Wide enough for any sum and product of sizes.
__extension__ using Wide = unsigned __int128;

Wide end_of_ragged(const Batch& batch) {
  Wide end = 0;
  for (size_t vp = 0; vp < batch.count; ++vp) {
    const size_t size = batch.sizes[vp];
    if (batch.stride == 0) {
      end += size;
    } else if (size > 0) {
      end = std::max(end, Wide{batch.stride} * vp + size);
    }
  }
  return end;
}

}  // namespace

void copy_pieces(std::byte* to, size_t to_stride, const std::byte* from, size_t from_stride,
                 size_t size, size_t count) {
  if (to_stride == size && from_stride == size) {
    std::memcpy(to, from, size * count);
    return;
  }
  with_size(size, [=](auto fixed) {

#pragma GCC unroll 8
    for (size_t i = 0; i < count; ++i) {
      std::memcpy(to + i * to_stride, from + i * from_stride, fixed);
    }
  });
}

void check_entries(const char* what, size_t entries, size_t vps) {
  if (entries == vps) return;
  fail(Code::invalid_argument, "{} has {} entries, but the rank has {} VPs", what, entries, vps);
}

const uint8_t* checked_mask(Mask mask, size_t vps) {
  if (mask.empty()) return nullptr;
  check_entries("the mask", mask.size(), vps);
  return std::memchr(mask.data(), 0, vps) == nullptr ? nullptr : mask.data();
}

Batch::Batch(const Pieces& pieces, size_t buffer_size, size_t element_size, size_t vps,
             bool reading)
    : count(vps),
      offset(pieces.offset),
      stride(pieces.stride),
      size(pieces.size.value_or(element_size)),
      active(checked_mask(pieces.active, vps)) {
  if (!pieces.sizes.empty()) {
    if (pieces.size) fail(Code::invalid_argument, "both `size` and `sizes` were given");
    check_entries("`sizes`", pieces.sizes.size(), vps);
    const auto [least, greatest] = std::ranges::minmax(pieces.sizes);
    size = greatest;
    if (least != greatest) sizes = pieces.sizes.data();
  }
  if (sizes == nullptr && (stride == 0 || count == 1)) stride = size;
  if (count == 0 || size == 0) {
    offset = stride = 0;
    return;
  }
  if (reading && stride != 0 && stride < size) {
    fail(Code::invalid_argument, "pieces of {} bytes overlap with a stride of {}", size, stride);
  }
  const Wide end = sizes == nullptr ? Wide{stride} * (count - 1) + size : end_of_ragged(*this);
  if (offset + end > buffer_size) {
    fail(Code::invalid_argument, "the pieces of {} VPs need {} bytes, but the buffer has {}", count,
         offset + end, buffer_size);
  }
}

Batch Batch::take(size_t vps) {
  Batch part = *this;
  part.count = std::min(vps, count);
  count -= part.count;
  offset += stride == 0 && sizes != nullptr ? std::accumulate(sizes, sizes + part.count, size_t{0})
                                            : stride * part.count;
  if (sizes != nullptr) sizes += part.count;
  if (active != nullptr) {
    part.active = checked_mask({active, part.count}, part.count);
    active += part.count;
  }
  return part;
}

size_t Batch::count_active() const {
  return active == nullptr ? count : count - std::count(active, active + count, 0);
}

bool Batch::moves_bytes() const {
  for (size_t vp = 0; vp < count && size > 0; ++vp) {
    if ((active == nullptr || active[vp] != 0) && (sizes == nullptr || sizes[vp] > 0)) return true;
  }
  return false;
}

}  // namespace clf::streams

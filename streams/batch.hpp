// The pieces of one parallel call on one rank, checked against the buffer.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>
#include <type_traits>

#include "streams/clf_streams.hpp"

namespace clf::streams {

// Calls `use` with `size`, as a constant if it is a usual one, so that copies of it are inlined.
template <typename Use>
void with_size(size_t size, const Use& use) {
  if (size == 4) return use(std::integral_constant<size_t, 4>());
  if (size == 8) return use(std::integral_constant<size_t, 8>());
  if (size == 16) return use(std::integral_constant<size_t, 16>());
  if (size == 24) return use(std::integral_constant<size_t, 24>());
  use(size);
}

// A bit for each of up to 64 flags, the first lowest.
inline uint64_t bits_of(const uint8_t* flags, size_t count) {
  constexpr uint64_t low = 0x7f7f7f7f7f7f7f7f;
  uint64_t bits = 0;
  size_t i = 0;
  for (; std::endian::native == std::endian::little && i + 8 <= count; i += 8) {
    uint64_t eight = 0;
    std::memcpy(&eight, flags + i, 8);
    // The top bit of each byte says whether it is set, and the product gathers those in one byte.
    const uint64_t tops = (((eight & low) + low) | eight) & ~low;
    bits |= tops * 0x0002040810204081 >> 56 << i;
  }
  for (; i < count; ++i) bits |= static_cast<uint64_t>(flags[i] != 0) << i;
  return bits;
}

// Calls visit(vp) for each set flag; a null mask has all set. A mask is hard to predict, so the
// loop never branches on a single flag.
template <typename Visit>
[[gnu::flatten]] void for_each_active(const uint8_t* mask, size_t vps, Visit visit) {
  if (mask == nullptr) {
    for (size_t vp = 0; vp < vps; ++vp) visit(vp);
    return;
  }
  for (size_t first = 0; first < vps; first += 64) {
    for (uint64_t bits = bits_of(mask + first, std::min<size_t>(64, vps - first)); bits != 0;
         bits &= bits - 1) {
      visit(first + std::countr_zero(bits));
    }
  }
}

// Pieces that have been validated. Offsets count from the start of the buffer.
struct Batch {
  Batch() = default;
  // Throws Code::invalid_argument.
  Batch(const Pieces& pieces, size_t buffer_size, size_t element_size, size_t vps, bool reading);

  // Whether every VP is active, and has a piece of `size` bytes.
  bool is_uniform() const { return sizes == nullptr && active == nullptr; }

  bool moves_bytes() const;
  size_t count_active() const;
  // Splits off the first VPs, at most `vps` of them.
  Batch take(size_t vps);

  // Calls visit(vp, offset, size) for every active VP whose piece is not empty.
  template <typename Visit>
  void for_each(Visit visit) const {
    if (size == 0) return;
    // The loops work on copies, which stores through std::byte cannot change.
    const Batch own = *this;
    if (own.sizes == nullptr) {
      return with_size(own.size, [&](auto fixed) {
        for_each_active(own.active, own.count,
                        [=](size_t vp) { visit(vp, own.offset + vp * own.stride, fixed); });
      });
    }
    for (size_t vp = 0, at = own.offset; vp < own.count; ++vp) {
      const size_t piece = own.sizes[vp];
      if (piece > 0 && (own.active == nullptr || own.active[vp] != 0)) visit(vp, at, piece);
      at += own.stride == 0 ? piece : own.stride;
    }
  }

  size_t count = 0;
  size_t offset = 0;
  size_t stride = 0;                // 0 with `sizes`: packed.
  size_t size = 0;                  // With `sizes`, the greatest.
  const size_t* sizes = nullptr;    // Null if all are the same.
  const uint8_t* active = nullptr;  // Null if all are active.
};

void copy_pieces(std::byte* to, size_t to_stride, const std::byte* from, size_t from_stride,
                 size_t size, size_t count);

// Throws unless the argument `what` has an entry for each VP.
void check_entries(const char* what, size_t entries, size_t vps);
// Checks the mask's size, and returns its flags, or null if all are set.
const uint8_t* checked_mask(Mask mask, size_t vps);

}  // namespace clf::streams

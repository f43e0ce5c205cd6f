// The layout of the VPs' buffers: the first words of all lie side by side, then the second, and so
// on. A call that moves a word of each VP thus passes over little more memory than it moves, where
// whole buffers side by side would cost a cache line for each.
#pragma once

#include "streams/batch.hpp"
#include "streams/huge_pages.hpp"

namespace clf::streams {

// It owns nothing, so that a loop can keep a copy in registers. A Size is a number or a constant.
struct Planes {
  static constexpr std::integral_constant<size_t, 8> word{};

  // An odd number of cache lines, which spreads the words of one buffer over the cache's sets.
  static size_t plane_size_for(size_t vps) {
    return (vps * word / cache_line + 1) * cache_line | cache_line;
  }

  std::byte* place(size_t vp, size_t at) const {
    return base + at / word * plane_size + vp * word + at % word;
  }
  template <typename Size>
  [[gnu::always_inline]] void store(size_t vp, size_t at, const std::byte* from, Size size) const {
    for_each_part(vp, at, size, [=](std::byte* part, size_t done, auto length) {
      std::memcpy(part, from + done, length);
    });
  }
  template <typename Size>
  [[gnu::always_inline]] void load(size_t vp, size_t at, std::byte* to, Size size) const {
    for_each_part(vp, at, size, [=](const std::byte* part, size_t done, auto length) {
      std::memcpy(to + done, part, length);
    });
  }

  template <typename Size, typename Move>
  [[gnu::always_inline]] void for_each_part(size_t vp, size_t at, Size size, Move move) const {
    const Planes own = *this;
    std::byte* part = own.place(vp, at);
    if ((at | size) % word == 0) [[likely]] {
      for (size_t done = 0; done < size; done += word) {
        move(part + done / word * own.plane_size, done, word);
      }
    } else if (at % word + size <= word) {
      move(part, 0, size);
    } else {
      own.for_each_uneven_part(vp, at, size, move);
    }
  }
  template <typename Move>
  [[gnu::noinline]] void for_each_uneven_part(size_t vp, size_t at, size_t size, Move move) const {
    for (size_t done = 0; done < size;) {
      const size_t length = std::min(size - done, word - (at + done) % word);
      with_size(length, [&](auto fixed) { move(place(vp, at + done), done, fixed); });
      done += length;
    }
  }

  std::byte* base = nullptr;
  size_t plane_size = 0;
};

}  // namespace clf::streams

// Gather and scatter: copies between noncontiguous memory and a packed buffer.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "falls_core/falls.hpp"

namespace clf {

// Bytes of this process, in the order of `layout`, whose offsets count from the address `base`.
// The base is a number because it need not point at anything: MPI_BOTTOM is 0.
struct Memory {
  uintptr_t base = 0;
  FallsSet layout;
  // A hint that the whole access is too large for the processor's cache. Long pieces are then
  // scattered with non-temporal stores, which do not read the lines that they replace. A gather
  // into a staging area gains nothing by them.
  bool uncached = false;

  static Memory at(const void* base, FallsSet layout) {
    return {reinterpret_cast<uintptr_t>(base), std::move(layout)};
  }
  static Memory contiguous(const void* data, int64_t length) {
    return at(data, FallsSet::segment(0, length));
  }

  int64_t size() const { return layout.size(); }
  std::byte* address(int64_t offset) const {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<std::byte*>(base + static_cast<uintptr_t>(offset));
  }
};

// Fills `packed` with the bytes of `source` from index `first` on, which must all exist.
void gather(const Memory& source, int64_t first, std::span<std::byte> packed);
// The reverse. Where the layout names a byte twice, the later one wins.
void scatter(const Memory& target, int64_t first, std::span<const std::byte> packed);

}  // namespace clf

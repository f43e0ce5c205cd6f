// Memory for the arrays that grow with the VPs or the blocks. In small pages, the faults of a large
// one cost more than the work that is done in it.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>
#include <vector>

namespace clf::streams {

inline constexpr size_t cache_line = 64;

template <typename Item>
struct HugePageAllocator {
  using value_type = Item;

  static constexpr size_t huge_page = 2 << 20;
  // From this size on malloc maps fresh memory, so the madvise does not linger on its heap.
  static constexpr size_t large = 32 << 20;

  static bool is_large(size_t count) { return count * sizeof(Item) >= large; }
  static std::align_val_t alignment(size_t count) {
    return std::align_val_t{is_large(count) ? huge_page : cache_line};
  }

  Item* allocate(size_t count) {
    void* const memory = operator new(count * sizeof(Item), alignment(count));
    // Only advice: the memory serves whether or not it is taken.
    if (is_large(count)) madvise(memory, count * sizeof(Item), MADV_HUGEPAGE);
    return static_cast<Item*>(memory);
  }
  void deallocate(Item* items, size_t count) { operator delete(items, alignment(count)); }
  bool operator==(const HugePageAllocator&) const = default;
};

template <typename Item>
using LargeVector = std::vector<Item, HugePageAllocator<Item>>;

}  // namespace clf::streams

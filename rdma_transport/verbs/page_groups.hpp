// Which ranges of pages to register for a buffer. Nothing here needs a device.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "falls_core/copy.hpp"

namespace clf {

struct AddressRange {
  uintptr_t lower = 0;
  uintptr_t upper = 0;

  int64_t size() const { return static_cast<int64_t>(upper - lower); }
  bool holds(uintptr_t address) const { return lower <= address && address < upper; }
  bool contains(AddressRange other) const { return lower <= other.lower && other.upper <= upper; }
  bool overlaps(AddressRange other) const { return lower < other.upper && other.lower < upper; }
  bool operator==(const AddressRange&) const = default;
};

// Ascending and disjoint.
using AddressRanges = std::vector<AddressRange>;

int64_t page_size();

// The pages of each buffer in `memory`. Pieces less than a page apart count as one buffer.
AddressRanges buffer_pages(const Memory& memory);

// The fewest ranges that hold all pages of `memory` and no gap of more than `gap_pages`. The time
// follows the description and the result, not the number of pieces.
AddressRanges group_pages(const Memory& memory, int64_t gap_pages);

// The parts of `ranges` that lie in `window`.
AddressRanges clip(std::span<const AddressRange> ranges, AddressRange window);

// What this process may read, or write, as the kernel tells it. Mappings that touch are joined.
// Empty if the kernel does not tell.
AddressRanges accessible_memory(bool writable);

// The whole mappings that hold `pages`, not joined. Empty unless all of the pages are mapped,
// private and anonymous.
AddressRanges private_anonymous_mappings(AddressRange pages);

// For each mapping that holds any of `buffers`, the range from the first of them to the last.
AddressRanges group_by_mapping(std::span<const AddressRange> buffers,
                               std::span<const AddressRange> mappings);

}  // namespace clf

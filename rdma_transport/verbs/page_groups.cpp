#include "rdma_transport/verbs/page_groups.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <string>

#include "falls_core/unite.hpp"

namespace clf {
namespace {

// Copies that follow each other closely enough make one span, however many they are.
void add_copies(std::vector<Range>& out, Range block, const Falls& falls, int64_t gap) {
  const int64_t step = std::abs(falls.stride);
  const int64_t first = falls.left + std::min<int64_t>(falls.stride * (falls.count - 1), 0);
  if (step - (block.upper - block.lower) <= gap) {
    out.push_back({first + block.lower, first + step * (falls.count - 1) + block.upper});
    return;
  }
  for (int64_t i = 0; i < falls.count; ++i)
    out.push_back({first + i * step + block.lower, first + i * step + block.upper});
}

// The bytes of `set`, with all gaps of at most `gap` bytes filled.
std::vector<Range> spans(const FallsSet& set, int64_t gap) {
  if (set.upper() - set.lower() <= gap || set.dense()) return {{set.lower(), set.upper()}};
  std::vector<Range> out;
  const SegmentList list = set.list();
  out.reserve(list.count());
  for (size_t i = 0; i < list.count(); ++i) out.push_back({list.left(i), list.upper(i)});
  for (const Falls& falls : list.empty() ? set.members() : std::span<const Falls>()) {
    if (!falls.nested()) {
      add_copies(out, {0, falls.length}, falls, gap);
      continue;
    }
    for (const Range block : spans(falls.inner, gap)) add_copies(out, block, falls, gap);
  }
  coalesce(out, gap);
  return out;
}

// A gap that is less than a page longer than `gap_pages` cannot hold more whole pages than that.
AddressRanges pages_of_spans(const Memory& memory, int64_t gap_pages) {
  AddressRanges pages;
  if (memory.size() == 0) return pages;
  const uintptr_t mask = page_size() - 1;
  for (const Range span : spans(memory.layout, (gap_pages + 1) * page_size() - 1))
    pages.push_back(
        {(memory.base + span.lower) & ~mask, (memory.base + span.upper + mask) & ~mask});
  return pages;
}

// A line of /proc/self/maps.
struct KernelMapping {
  AddressRange range;
  bool readable = false;
  bool writable = false;
  bool private_anonymous = false;
};

// The process's mappings that overlap `window`.
std::vector<KernelMapping> kernel_mappings(AddressRange window) {
  std::vector<KernelMapping> mappings;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    AddressRange range;
    std::array<char, 4> mode{};
    uint64_t inode = 0;
    if (std::sscanf(line.c_str(), "%" SCNxPTR "-%" SCNxPTR " %4c %*s %*s %" SCNu64, &range.lower,
                    &range.upper, mode.data(), &inode) != 4 ||
        range.upper <= window.lower) {
      continue;
    }
    if (range.lower >= window.upper) break;
    mappings.push_back({range, mode[0] == 'r', mode[1] == 'w', mode[3] == 'p' && inode == 0});
  }
  return mappings;
}

}  // namespace

int64_t page_size() {
  static const int64_t size = getpagesize();
  return size;
}

AddressRanges buffer_pages(const Memory& memory) {
  return pages_of_spans(memory, 0);
}

AddressRanges group_pages(const Memory& memory, int64_t gap_pages) {
  AddressRanges groups = pages_of_spans(memory, gap_pages);
  coalesce(groups, gap_pages * page_size());
  return groups;
}

AddressRanges clip(std::span<const AddressRange> ranges, AddressRange window) {
  AddressRanges inside;
  for (auto range = std::ranges::upper_bound(ranges, window.lower, {}, &AddressRange::upper);
       range != ranges.end() && range->lower < window.upper; ++range) {
    inside.push_back({std::max(range->lower, window.lower), std::min(range->upper, window.upper)});
  }
  return inside;
}

AddressRanges accessible_memory(bool writable) {
  AddressRanges mappings;
  for (const KernelMapping& mapping : kernel_mappings({0, UINTPTR_MAX})) {
    if (mapping.writable || (mapping.readable && !writable)) mappings.push_back(mapping.range);
  }
  coalesce(mappings, 0);
  return mappings;
}

AddressRanges private_anonymous_mappings(AddressRange pages) {
  AddressRanges mappings;
  for (const KernelMapping& mapping : kernel_mappings(pages)) {
    const bool follows = mappings.empty() ? mapping.range.holds(pages.lower)
                                          : mapping.range.lower == mappings.back().upper;
    if (!follows || !mapping.private_anonymous) return {};
    mappings.push_back(mapping.range);
  }
  if (mappings.empty() || mappings.back().upper < pages.upper) return {};
  return mappings;
}

AddressRanges group_by_mapping(std::span<const AddressRange> buffers,
                               std::span<const AddressRange> mappings) {
  AddressRanges groups;
  for (const AddressRange mapping : mappings) {
    const AddressRanges inside = clip(buffers, mapping);
    if (!inside.empty()) groups.push_back({inside.front().lower, inside.back().upper});
  }
  return groups;
}

}  // namespace clf

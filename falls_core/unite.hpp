// The union of several sets within one window, and of ranges.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "falls_core/falls.hpp"
#include "falls_core/intersect.hpp"

namespace clf {

// The union of ascending sets, with touching pieces joined; nothing if it has more than
// `max_pieces`. Comparing sizes would not do, since the sets may overlap. It takes up to three
// bits of memory for each byte between the lowest and the highest offset.
std::optional<FallsSet> unite(std::span<const FallsSet> sets, int64_t max_pieces);

// Sorts ranges of offsets or addresses, and merges those that are at most `gap` apart.
template <typename AnyRange>
void coalesce(std::vector<AnyRange>& ranges, decltype(AnyRange::lower) gap) {
  if (!std::ranges::is_sorted(ranges, {}, &AnyRange::lower))
    std::ranges::sort(ranges, {}, &AnyRange::lower);
  size_t kept = 0;
  for (const AnyRange& range : ranges) {
    if (kept == 0 || range.lower > ranges[kept - 1].upper + gap) ranges[kept++] = range;
    ranges[kept - 1].upper = std::max(ranges[kept - 1].upper, range.upper);
  }
  ranges.resize(kept);
}

// The ranges in ascending order, with those that touch or overlap made one.
inline std::vector<Range> joined(std::vector<Range> ranges) {
  coalesce(ranges, 0);
  return ranges;
}

}  // namespace clf

// The bytes that two ascending sets share, found from their descriptions.
//
// Two regular sets meet in a pattern whose period is the least common multiple of theirs, and that
// can be enormous. So the work has a budget, counted in steps plus members of the result, and past
// it there is no result. A narrower range always costs less.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>

#include "falls_core/falls.hpp"

namespace clf {

// The offsets [lower, upper).
struct Range {
  int64_t lower = 0;
  int64_t upper = 0;

  int64_t length() const { return upper - lower; }
  bool contains(const Range& other) const { return lower <= other.lower && other.upper <= upper; }
  bool overlaps(const Range& other) const { return lower < other.upper && other.lower < upper; }
};

// The offsets from the first to the last of the bytes with those indices, which must not be empty.
inline Range offsets_spanned(const FallsSet& set, Range indices) {
  return {set.offset_of(indices.lower), set.offset_of(indices.upper - 1) + 1};
}

inline constexpr int64_t no_budget = std::numeric_limits<int64_t>::max();

// The shared bytes within `range`, at their offsets.
std::optional<FallsSet> intersect(const FallsSet& a, const FallsSet& b, Range range,
                                  int64_t budget);

// The same bytes at their indices in `onto`: the intersection projected on a view or a subfile.
// It takes one pass, and never builds the intersection itself.
std::optional<FallsSet> project(const FallsSet& onto, const FallsSet& other, Range range,
                                int64_t budget);

}  // namespace clf

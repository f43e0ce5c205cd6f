// Views and subfiles repeat one pattern to the end of the file.
#pragma once

#include <algorithm>
#include <cstdint>

#include "base/checked.hpp"
#include "falls_core/falls.hpp"

namespace clf {

// A view as the program set it: the arguments of tile().
struct Tiling {
  int64_t displacement = 0;
  FallsSet pattern;
  int64_t period = 0;
};

// `pattern` every `period` bytes from `displacement` on, as often as offsets and indices allow.
// Neither number may be negative.
inline FallsSet tile(const FallsSet& pattern, int64_t displacement, int64_t period) {
  if (pattern.empty()) return {};
  const int64_t room =
      max_offset - checked_add(displacement, std::max<int64_t>(pattern.upper(), 0));
  const int64_t more = std::max<int64_t>(room, 0) / std::max(period, pattern.size());
  return pattern.repeated(displacement, period, more + 1);
}

}  // namespace clf

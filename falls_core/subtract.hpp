// The complement and the difference of sets.
#pragma once

#include <cstdint>
#include <optional>

#include "falls_core/falls.hpp"
#include "falls_core/intersect.hpp"

namespace clf {

// The offsets in `range` that an ascending set does not have, in time proportional to its weight.
FallsSet complement(const FallsSet& set, Range range);

// The bytes of `a` that are not in `b`. Both are ascending; the budget is that of intersect().
std::optional<FallsSet> subtract(const FallsSet& a, const FallsSet& b, int64_t budget);

}  // namespace clf

// What several sets cover together, within one window.
#pragma once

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

// In ascending order, with those that touch or overlap made one.
std::vector<Range> joined(std::vector<Range> ranges);

}  // namespace clf

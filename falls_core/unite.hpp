// What several sets cover together, within one window.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "falls_core/falls.hpp"

namespace clf {

// The union of ascending sets, with touching pieces joined; nothing if it has more than
// `max_pieces`. Comparing sizes would not do, since the sets may overlap. It takes one bit of
// memory for each byte between the lowest and the highest offset.
std::optional<FallsSet> unite(std::span<const FallsSet> sets, int64_t max_pieces);

}  // namespace clf

// Stripes a set round-robin into several parts without losing its compact form.
#pragma once

#include <cstdint>
#include <vector>

#include "falls_core/falls.hpp"

namespace clf {

// Gives the bytes of an ascending set to the parts in turn, about `unit` at a time. A turn follows
// the set's own blocks, since one of exactly `unit` would rarely share a period with the set; so
// each part's description is about as long as the set's. A part may stay empty.
std::vector<FallsSet> deal(const FallsSet& set, int64_t parts, int64_t unit);

}  // namespace clf

// Stripes a set over several hands without losing its compact form.
#pragma once

#include <cstdint>
#include <vector>

#include "falls_core/falls.hpp"

namespace clf {

// Gives out the bytes of an ascending set in turns of about `unit`. Turns follow the set's own
// blocks, since exact ones would rarely share a period with it; so each hand's description is about
// as long as the set's. A hand may stay empty.
std::vector<FallsSet> deal(const FallsSet& set, int64_t hands, int64_t unit);

}  // namespace clf

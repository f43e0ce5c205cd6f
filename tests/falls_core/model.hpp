// A model of falls_core: a set is the list of its bytes' offsets. Also draws random sets.
#pragma once

#include <cstdint>
#include <vector>

#include "falls_core/falls.hpp"
#include "tests/harness/seeded_random.hpp"

namespace clf::test {

using Offsets = std::vector<int64_t>;

// Straight from the definition of nested FALLS.
Offsets offsets_of(const FallsSet& set);

// A set and the offsets that it was meant to have, which are worked out beside it.
struct Sample {
  FallsSet set;
  Offsets offsets;
};

// Never empty, and with no negative offset.
Sample random_ascending_set(SeededRandom& random, int depth);
// May be empty, run backwards, overlap and interleave.
Sample random_any_order_set(SeededRandom& random, int depth);
// Ascending and irregular. Most segments are short, and some touch.
Sample random_list(SeededRandom& random, int64_t segments, int64_t max_length);

}  // namespace clf::test

// The judge of falls_core: a set is the list of its bytes' offsets. Also draws random sets.
#pragma once

#include <cstdint>
#include <random>
#include <vector>

#include "falls_core/falls.hpp"

namespace clf::test {

using Offsets = std::vector<int64_t>;

// Straight from the definition of nested FALLS.
Offsets offsets_of(const FallsSet& set);

// A set and the offsets that it was meant to have, which are worked out beside it.
struct Sample {
  FallsSet set;
  Offsets offsets;
};

class Dice {
 public:
  explicit Dice(uint64_t seed) : engine_(seed) {}

  // Both ends included.
  int64_t between(int64_t least, int64_t greatest) {
    return least + static_cast<int64_t>(engine_() % (greatest - least + 1));
  }
  bool one_in(int64_t chances) { return between(1, chances) == 1; }

  // Never empty, and with no negative offset.
  Sample ascending(int depth) { return draw(depth, true); }
  // May be empty, run backwards, overlap and interleave.
  Sample any_order(int depth) { return draw(depth, false); }

  // Ascending and irregular. Most segments are short, and some touch.
  Sample list(int64_t segments, int64_t max_length);

 private:
  Sample draw(int depth, bool ascending);

  std::mt19937_64 engine_;
};

}  // namespace clf::test

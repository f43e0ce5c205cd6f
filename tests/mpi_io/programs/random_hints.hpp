// Draws the hints with which the random test opens a file. A new hint is one more line in
// random_hints().
#pragma once

#include <map>
#include <string>
#include <vector>

#include "tests/harness/seeded_random.hpp"

namespace clf::test {

using Hints = std::map<std::string, std::string>;

struct HintRules {
  int servers = 1;
  bool cache = false;  // Whether the service has cache managers.
  // Each is KEY=VALUE or KEY=ONE|OTHER|..., and replaces what would be drawn for that key.
  std::vector<std::string> forced;
};

// A value for clf_collective where there is a cache.
std::string random_method(SeededRandom& random);

// For a file of about `reach` bytes.
Hints random_hints(SeededRandom random, const HintRules& rules, int64_t reach);

}  // namespace clf::test

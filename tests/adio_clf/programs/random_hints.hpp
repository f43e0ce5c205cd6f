// Draws the hints with which the random test opens a file. A new hint is one more line in
// random_hints().
#pragma once

#include <map>
#include <string>
#include <vector>

#include "tests/adio_clf/datatype/dice.hpp"

namespace clf::test {

using Hints = std::map<std::string, std::string>;

struct HintRules {
  int servers = 1;
  // Each is KEY=VALUE or KEY=ONE|OTHER|..., and replaces what would be drawn for that key.
  std::vector<std::string> forced;
};

// For a file of about `reach` bytes.
Hints random_hints(Dice dice, const HintRules& rules, int64_t reach);

}  // namespace clf::test

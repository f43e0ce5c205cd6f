// The two ways of writing a layout; docs/layouts.md has their grammar.
#pragma once

#include <vector>

#include "falls_core/falls.hpp"
#include "storage_service/layout/scanner.hpp"

namespace clf {

struct Period {
  std::vector<FallsSet> elements;  // Each ascending.
  int64_t length = 0;
};

// Both read to the end of the text.

// Whether the elements fit together is not checked here.
Period parse_pitfalls(Scanner& text);
Period parse_distribution(Scanner& text);

}  // namespace clf

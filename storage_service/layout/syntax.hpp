// The two ways of writing a layout; docs/layouts.md has their grammar.
#pragma once

#include <vector>

#include "falls_core/falls.hpp"
#include "storage_service/layout/scanner.hpp"

namespace clf {

// Both give the elements of one period, each ascending, and read to the end of the text.

// Whether the elements fit together is not checked here.
std::vector<FallsSet> parse_pitfalls(Scanner& text);
std::vector<FallsSet> parse_distribution(Scanner& text);

void check_element_count(int64_t elements);

}  // namespace clf

// Nested PITFALLS: one description of all the elements of a partition, such as a file's subfiles.
// It is also the input form for sets written by hand, whose members may interleave.
#pragma once

#include <cstdint>
#include <vector>

#include "falls_core/falls.hpp"

namespace clf {

// `processes` FALLS (left, right, stride, count), `distance` apart. `right` is the last byte of the
// first block. `inner` counts from the start of each block and must lie within it. With one process
// on every level, this is a plain nested FALLS.
struct Pitfalls {
  int64_t left = 0;
  int64_t right = 0;
  int64_t stride = 0;
  int64_t count = 1;
  int64_t distance = 0;
  int64_t processes = 1;
  std::vector<Pitfalls> inner;
};

// The number of elements. A PITFALLS has `processes` times as many as its inner set, and the
// members of one set must agree.
int64_t element_count(const std::vector<Pitfalls>& set);

// One element as an ascending set. The outermost level's process varies slowest with `index`.
// Members may come in any order and interleave; a byte named twice throws Code::illegal_view, and
// any other fault in the description Code::invalid_argument.
FallsSet element(const std::vector<Pitfalls>& set, int64_t index);

}  // namespace clf

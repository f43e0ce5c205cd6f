// Walks the pieces of a set of nested FALLS in order, many at a time, without allocating.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "falls_core/falls.hpp"

namespace clf {

// `count` copies of either `runs`, which are FALLS that are not nested, or `list`. Copy i is moved
// by origin + i * stride.
struct Batch {
  int64_t origin = 0;
  int64_t stride = 0;
  int64_t count = 1;
  std::span<const Falls> runs;
  SegmentList list;
};

class Cursor {
 public:
  // Covers the indices [first, last) of `set`, which must outlive the cursor. Starting takes time
  // proportional to the depth, and logarithmic in the members of each level.
  Cursor(const FallsSet& set, int64_t first, int64_t last);
  explicit Cursor(const FallsSet& set) : Cursor(set, 0, set.size()) {}

  // The batch is valid until the next call.
  std::optional<Batch> next();

 private:
  // The next block to visit on one level. Left uninitialised, since few levels are ever in use.
  struct Level {
    const FallsSet* set;
    int64_t origin;
    size_t member;
    int64_t block;
  };

  Batch next_runs(Level& level);
  Batch part_of_run(Level& level);
  Batch next_segments(Level& level);
  static void advance(Level& level, int64_t blocks);

  std::array<Level, FallsSet::max_depth> levels_;
  int depth_ = 0;
  int64_t remaining_;
  int64_t skip_ = 0;  // Bytes of the current piece that come before `first`.
  Falls part_;
};

// Calls visit(origin, run) for each run of the batch. A listed segment is a run of its own.
template <typename Visit>
void for_each_run(const Batch& batch, Visit&& visit) {
  Falls segment;
  for (int64_t copy = 0; copy < batch.count; ++copy) {
    const int64_t origin = batch.origin + copy * batch.stride;
    for (const Falls& run : batch.runs) visit(origin, run);
    for (size_t i = 0; i < batch.list.count(); ++i) {
      segment.left = batch.list.left(i);
      segment.length = batch.list.length(i);
      visit(origin, segment);
    }
  }
}

// The same for all that the cursor has left.
template <typename Visit>
void for_each_run(Cursor&& cursor, Visit&& visit) {
  while (const auto batch = cursor.next()) for_each_run(*batch, visit);
}

// Calls visit(offset, length) for each piece that the cursor has left.
template <typename Visit>
void for_each_piece(Cursor cursor, Visit&& visit) {
  for_each_run(std::move(cursor), [&](int64_t origin, const Falls& run) {
    for (int64_t i = 0; i < run.count; ++i) visit(origin + run.left + i * run.stride, run.length);
  });
}

}  // namespace clf

// The subfile side of a projection: which bytes of a subfile a view covers.
#pragma once

#include <cstdint>
#include <optional>

#include "falls_core/falls.hpp"
#include "falls_core/intersect.hpp"

namespace clf {

// Once evaluated, `bytes` holds subfile offsets and `subfile` is empty. When evaluating would cost
// too much, `bytes` is the view and `subfile` the subfile, both in file offsets, and they are
// intersected one window at a time. The methods hide which it is. Both sets are ascending.
struct SubfileProjection {
  FallsSet bytes;
  FallsSet subfile;

  bool evaluated() const { return subfile.empty(); }
  // The covered subfile offsets within `window`. Nothing if intersecting takes more than `budget`.
  std::optional<FallsSet> within(Range window, int64_t budget) const;
  // Skips uncovered bytes from `offset` on: all of them if the projection is evaluated, and
  // otherwise perhaps only some. Returns max_offset if it is known that no covered byte follows.
  int64_t skip_gap(int64_t offset) const;
};

}  // namespace clf

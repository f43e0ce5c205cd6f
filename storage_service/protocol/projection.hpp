// The subfile side of a projection: which bytes of a subfile a view covers.
#pragma once

#include <cstdint>
#include <optional>

#include "falls_core/falls.hpp"
#include "falls_core/intersect.hpp"

namespace clf {

// Evaluated, `bytes` holds subfile offsets and `subfile` is empty. When evaluating would cost too
// much, `bytes` is the view and `subfile` the subfile, both in file offsets, and they are
// intersected one window at a time. The methods hide which it is. Both sets are ascending.
struct SubfileProjection {
  FallsSet bytes;
  FallsSet subfile;

  bool evaluated() const { return subfile.empty(); }
  // The covered subfile offsets within `window`. Nothing if intersecting takes more than `budget`.
  std::optional<FallsSet> within(Range window, int64_t budget) const;
  // A subfile offset from `offset` on with nothing covered in between: the next covered one if the
  // projection is evaluated. max_offset if it is known that none follows.
  int64_t skip_gap(int64_t offset) const;
};

}  // namespace clf

// The state of a View: its bytes, and its projections, which are made at first use.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "base/mutex.hpp"
#include "falls_core/falls.hpp"
#include "falls_core/intersect.hpp"
#include "storage_service/protocol/projection.hpp"

namespace clf {

// Throws if a file offset or size is negative or above max_file_size.
void check_file_offset(int64_t offset);

// What a view and a subfile have in common, seen from each.
struct Projection {
  Range valid;         // The view offsets that it holds for.
  FallsSet view_side;  // View offsets. Only if the subfile side is evaluated.
  SubfileProjection subfile_side;
};

// Safe for any number of threads.
class ViewState {
 public:
  ViewState(int64_t displacement, FallsSet pattern, int64_t period);
  // A view whose pattern does not repeat.
  ViewState(FallsSet tile, int64_t displacement);

  // In file offsets; its indices are the view offsets.
  const FallsSet& bytes() const { return bytes_; }
  const FallsSet& pattern() const { return pattern_; }
  int64_t displacement() const { return displacement_; }
  int64_t period() const { return period_; }

  // Whether this is the same view, as far as that can be told cheaply.
  bool is(int64_t displacement, const FallsSet& pattern, int64_t period) const;

  // The view offsets of an access, none if the view is empty. Throws as check_file_offset does.
  Range checked_range(int64_t view_offset, int64_t length) const;
  // The tiles, which are the copies of the pattern, that hold the view offsets `access`.
  Range tiles_of(Range access) const;
  // A view that has only that tile.
  std::shared_ptr<ViewState> only_tile(int64_t tile);

  // The projection on subfile `index`, valid at least for `access`. The view must be ascending.
  std::shared_ptr<const Projection> projection(size_t index, const FallsSet& subfile, Range access);

 private:
  Projection unevaluated(const FallsSet& subfile) const;
  // Gives an unevaluated one if the work is out of proportion to the view's description.
  Projection evaluate(const FallsSet& subfile, Range valid) const;

  int64_t displacement_;
  FallsSet pattern_;
  int64_t period_;
  FallsSet bytes_;

  Mutex mutex_;
  std::vector<std::shared_ptr<const Projection>> projections_ GUARDED_BY(mutex_);
  std::shared_ptr<ViewState> last_tile_ GUARDED_BY(mutex_);
};

}  // namespace clf

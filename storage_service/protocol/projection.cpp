#include "storage_service/protocol/projection.hpp"

#include <algorithm>

#include "falls_core/cut.hpp"

namespace clf {
namespace {

int64_t next_in(const FallsSet& set, int64_t offset) {
  const int64_t index = set.index_of(offset);
  return index < set.size() ? set.offset_of(index) : max_offset;
}

}  // namespace

std::optional<FallsSet> SubfileProjection::within(Range window, int64_t budget) const {
  if (evaluated()) return cut(bytes, window.lower, window.upper);
  window.upper = std::min(window.upper, subfile.size());
  if (window.lower >= window.upper) return FallsSet();
  return project(subfile, bytes, offsets_spanned(subfile, window), budget);
}

int64_t SubfileProjection::skip_gap(int64_t offset) const {
  if (evaluated()) return next_in(bytes, offset);
  if (offset >= subfile.size()) return max_offset;
  return subfile.index_of(next_in(bytes, subfile.offset_of(offset)));
}

}  // namespace clf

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

FallsSet SubfileProjection::within(Range window) const {
  if (evaluated()) return cut(bytes, window.lower, window.upper);
  window.upper = std::min(window.upper, subfile.size());
  if (window.lower >= window.upper) return {};
  return project(subfile, bytes, offsets_spanned(subfile, window), no_budget).value();
}

int64_t SubfileProjection::skip_gap(int64_t offset) const {
  if (evaluated()) return next_in(bytes, offset);
  if (offset >= subfile.size()) return max_offset;
  return subfile.index_of(next_in(bytes, subfile.offset_of(offset)));
}

}  // namespace clf

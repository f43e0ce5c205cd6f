#include "falls_core/columns.hpp"

namespace clf {
namespace {

// Whether all pieces of the ascending set are single values, with room for a record at each.
bool starts_records(const FallsSet& set, int64_t value_size, int64_t record_size) {
  const int64_t least_gap = record_size - value_size;
  int64_t free_from = set.lower();
  const SegmentList list = set.list();
  for (size_t i = 0; i < list.count(); ++i) {
    if (list.length(i) != value_size || list.left(i) < free_from) return false;
    free_from = list.upper(i) + least_gap;
  }
  if (!list.empty()) return true;
  for (const Falls& falls : set.members()) {
    const int64_t gap = falls.stride - (falls.block_upper() - falls.block_lower());
    if (falls.lower() < free_from || (falls.count > 1 && gap < least_gap)) return false;
    if (falls.nested() ? !starts_records(falls.inner, value_size, record_size)
                       : falls.length != value_size)
      return false;
    free_from = falls.upper() + least_gap;
  }
  return true;
}

}  // namespace

std::optional<Columns> Columns::of(const FallsSet& layout) {
  if (layout.depth() < 2 || layout.member_count() != 1) return std::nullopt;
  const Falls& all = layout.members()[0];
  if ((all.stride != 4 && all.stride != 8) || all.inner.order() != Order::ascending ||
      !starts_records(all.inner, all.stride, all.stride * all.count))
    return std::nullopt;
  return Columns{all.inner, all.left, all.count, all.stride};
}

}  // namespace clf

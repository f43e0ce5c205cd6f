#include "falls_core/list_builder.hpp"

namespace clf {
namespace {

// Whether folding the list would give FALLS of fewer than 4 segments each.
bool irregular(SegmentList list) {
  if (list.count() < min_listed_segments) return false;
  size_t changes = 0;
  for (size_t i = 2; i < list.count(); ++i) {
    const int64_t bend = list.left(i) - 2 * list.left(i - 1) + list.left(i - 2);
    changes += (bend | (list.length(i) - list.length(i - 1))) != 0 ? 1 : 0;
  }
  return changes > list.count() / 2;
}

}  // namespace

void ListBuilder::add_nested(int64_t left, const FallsSet& inner, int64_t stride, int64_t count) {
  end_list();
  out_.add_nested(left, inner, stride, count);
}

FallsSet ListBuilder::finish() {
  end_list();
  return out_.finish();
}

void ListBuilder::start_list(int64_t left, int64_t length) {
  if (length == 0) return;
  end_list();
  if (length < 0 || length > max_listed_offset) return out_.add_segment(left, length);
  entries_[0] = {0, 0};
  count_ = 1;
  size_ = static_cast<uint32_t>(length);
  origin_ = left;
  upper_ = left + length;
  limit_ = checked_add(left, max_listed_offset);
}

void ListBuilder::end_list() {
  if (count_ == 0) return;
  entries_[count_] = {0, size_};
  const auto entries = std::span(entries_).first(count_ + 1);
  const SegmentList list(entries);
  count_ = 0;
  limit_ = INT64_MIN;
  if (irregular(list))
    return out_.add_nested(origin_, FallsSet::listing({entries.begin(), entries.end()}), 0, 1);
  for (size_t i = 0; i < list.count(); ++i)
    out_.add_segment(origin_ + list.left(i), list.length(i));
}

}  // namespace clf

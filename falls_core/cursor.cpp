#include "falls_core/cursor.hpp"

#include <algorithm>

namespace clf {

Cursor::Cursor(const FallsSet& set, int64_t first, int64_t last) : remaining_(last - first) {
  if (remaining_ <= 0) return;
  const FallsSet* current = &set;
  int64_t origin = 0;
  while (true) {
    const size_t member = current->member_holding(first);
    first -= current->size_before(member);
    Level& level = levels_[depth_++];
    level = {current, origin, member, 0};
    if (!current->list().empty()) break;
    const Falls& falls = current->members()[member];
    level.block = first / falls.length;
    first %= falls.length;
    if (first == 0 || !falls.nested()) break;
    origin += falls.left + level.block * falls.stride;
    advance(level, 1);
    current = &falls.inner;
  }
  skip_ = first;
}

std::optional<Batch> Cursor::next() {
  while (remaining_ > 0) {
    Level& level = levels_[depth_ - 1];
    if (level.member == level.set->member_count()) {
      --depth_;
      continue;
    }
    if (!level.set->list().empty()) return next_segments(level);
    const Falls& falls = level.set->members()[level.member];
    if (!falls.nested()) return next_runs(level);

    const int64_t origin = level.origin + (falls.left + level.block * falls.stride);
    if (falls.inner.depth() == 1 && falls.length <= remaining_) {
      const int64_t left_over = falls.count - level.block;
      const int64_t blocks =
          left_over * falls.length <= remaining_ ? left_over : remaining_ / falls.length;
      advance(level, blocks);
      remaining_ -= blocks * falls.length;
      const SegmentList list = falls.inner.list();
      if (!list.empty()) return Batch{origin, falls.stride, blocks, {}, list};
      return Batch{origin, falls.stride, blocks, falls.inner.members()};
    }
    advance(level, 1);
    levels_[depth_++] = {&falls.inner, origin, 0, 0};
  }
  return std::nullopt;
}

// Takes as many whole members as are not nested and lie in the range, or else a part of the first.
Batch Cursor::next_runs(Level& level) {
  const FallsSet& set = *level.set;
  const auto members = set.members();
  const size_t first = level.member;
  if (skip_ > 0 || level.block > 0 || members[first].size() > remaining_) return part_of_run(level);

  const int64_t before = set.size_before(first);
  size_t last =
      set.size() - before <= remaining_ ? members.size() : set.member_holding(before + remaining_);
  if (set.depth() > 1) {
    const auto runs = members.subspan(first, last - first);
    last = first + (std::ranges::find_if(runs, &Falls::nested) - runs.begin());
  }
  level.member = last;
  remaining_ -= set.size_before(last) - before;
  return {level.origin, 0, 1, members.subspan(first, last - first)};
}

Batch Cursor::part_of_run(Level& level) {
  const Falls& falls = level.set->members()[level.member];
  part_.left = falls.left + level.block * falls.stride + skip_;
  part_.length = std::min(falls.length - skip_, remaining_);
  part_.stride = falls.stride;
  part_.count = part_.length < falls.length
                    ? 1
                    : std::min(falls.count - level.block, remaining_ / falls.length);
  skip_ = 0;
  advance(level, part_.count);
  remaining_ -= part_.size();
  return {level.origin, 0, 1, {&part_, 1}};
}

// Takes as many whole segments as lie in the range, or else a part of the first.
Batch Cursor::next_segments(Level& level) {
  const SegmentList list = level.set->list();
  const size_t first = level.member;
  if (skip_ > 0 || list.length(first) > remaining_) {
    part_ = {list.left(first) + skip_, std::min(list.length(first) - skip_, remaining_)};
    skip_ = 0;
    ++level.member;
    remaining_ -= part_.length;
    return {level.origin, 0, 1, {&part_, 1}};
  }
  const int64_t before = list.index(first);
  level.member = level.set->size() - before <= remaining_
                     ? list.count()
                     : level.set->member_holding(before + remaining_);
  remaining_ -= list.index(level.member) - before;
  return {level.origin, 0, 1, {}, list.part(first, level.member)};
}

void Cursor::advance(Level& level, int64_t blocks) {
  level.block += blocks;
  if (level.block == level.set->members()[level.member].count) {
    ++level.member;
    level.block = 0;
  }
}

}  // namespace clf

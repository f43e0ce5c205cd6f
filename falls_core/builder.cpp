#include "falls_core/builder.hpp"

#include <algorithm>
#include <utility>

#include "base/checked.hpp"

namespace clf {
namespace {

// A set that appears once is dissolved into its parent if it has few members; a longer one is
// shared instead of copied. Sharing adds a level, so it stops at this depth. Every other level at
// least doubles the size, which bounds those to 63 and the total to FallsSet::max_depth.
constexpr size_t few_members = 8;
constexpr int max_sharing_depth = 32;

// Compares members only where that is cheap, so it may be false for equal sets.
bool known_equal(const FallsSet& a, const FallsSet& b) {
  return a.identity() == b.identity() || (a.weight() <= int64_t{few_members} && a == b);
}

void require_not_negative(int64_t value) {
  if (value < 0) throw Error(Code::invalid_argument, "a length or count is negative");
}

}  // namespace

void FallsBuilder::add_segment(int64_t left, int64_t length) {
  require_not_negative(length);
  if (length == 0) return;
  if (left != open_end_) {
    flush_segment();
    open_left_ = left;
  }
  open_end_ = checked_add(left, length);
}

void FallsBuilder::add_run(int64_t left, int64_t length, int64_t stride, int64_t count) {
  require_not_negative(length);
  require_not_negative(count);
  if (count <= 1 || length == 0 || stride == length) {
    add_segment(left, checked_mul(length, count));
    return;
  }
  flush_segment();
  append(left, length, stride, count, {});
}

void FallsBuilder::add_nested(int64_t left, const FallsSet& inner, int64_t stride, int64_t count) {
  require_not_negative(count);
  if (count == 0 || inner.empty()) return;
  if (inner.dense()) {
    add_run(checked_add(left, inner.lower()), inner.size(), stride, count);
    return;
  }
  // A list is always shared, so it has no members to look at.
  const auto members = inner.list().empty() ? inner.members() : std::span<const Falls>();
  if (count == 1 && !members.empty() &&
      (members.size() <= few_members || inner.depth() >= max_sharing_depth)) {
    for (const Falls& falls : members) {
      if (falls.nested() && falls.count == 1) {
        // Only one level is dissolved: a decoded set may share each of its levels many times.
        flush_segment();
        append(checked_add(left, falls.left), falls.length, 0, 1, falls.inner);
      } else {
        add_blocks(falls, left, 0, falls.count);
      }
    }
    return;
  }
  if (members.size() == 1) {
    const Falls& only = members[0];
    const int64_t start = checked_add(left, only.left);
    if (only.count == 1) {
      add_nested(start, only.inner, stride, count);
      return;
    }
    if (stride % only.count == 0 && stride / only.count == only.stride) {
      flush_segment();
      append(start, only.length, only.stride, checked_mul(count, only.count), only.inner);
      return;
    }
  }
  flush_segment();
  append(left, inner.size(), count == 1 ? 0 : stride, count, inner);
}

void FallsBuilder::add_blocks(const Falls& falls, int64_t shift, int64_t first, int64_t count) {
  if (count == 0) return;
  const int64_t left = checked_add(shift, falls.left + first * falls.stride);
  if (falls.nested()) {
    add_nested(left, falls.inner, falls.stride, count);
  } else {
    add_run(left, falls.length, falls.stride, count);
  }
}

void FallsBuilder::add_part_of_list(const FallsSet& set, int64_t first, int64_t last,
                                    int64_t shift) {
  const SegmentList list =
      set.list().part(set.member_holding(first), set.member_holding(last - 1) + 1);
  if (list.count() < min_listed_segments) {
    for (size_t i = 0; i < list.count(); ++i) {
      const int64_t start = std::max(first, list.index(i));
      add_segment(checked_add(shift, list.left(i) + (start - list.index(i))),
                  std::min(last, list.index(i + 1)) - start);
    }
    return;
  }
  std::vector<ListedSegment> entries(list.entries().begin(), list.entries().end());
  entries.front() = {static_cast<uint32_t>(set.offset_of(first)), static_cast<uint32_t>(first)};
  entries.back().index = static_cast<uint32_t>(last);
  for (ListedSegment& entry : entries) entry.index -= static_cast<uint32_t>(first);
  listed_ += std::ssize(entries);
  add_nested(shift, FallsSet::listing(std::move(entries)), 0, 1);
}

FallsSet FallsBuilder::finish() {
  listed_ = 0;
  flush_segment();
  return FallsSet(std::exchange(members_, {}));
}

void FallsBuilder::flush_segment() {
  if (open_left_ == open_end_) return;
  append(open_left_, checked_sub(open_end_, open_left_), 0, 1, {});
  open_left_ = open_end_;
}

void FallsBuilder::append(int64_t left, int64_t length, int64_t stride, int64_t count,
                          const FallsSet& inner) {
  if (!members_.empty()) {
    Falls& last = members_.back();
    if (last.length == length && known_equal(last.inner, inner)) {
      const int64_t last_block = checked_add(last.left, checked_mul(last.stride, last.count - 1));
      const int64_t step = checked_sub(left, last_block);
      if ((last.count == 1 || last.stride == step) && (count == 1 || stride == step)) {
        last.stride = step;
        last.count = checked_add(last.count, count);
        return;
      }
    }
  }
  members_.push_back({left, length, stride, count, inner});
}

}  // namespace clf

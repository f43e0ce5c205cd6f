// The form in which a set keeps segments that follow no rule: 8 bytes each, where a FALLS takes 56.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace clf {

struct ListedSegment {
  uint32_t left;
  uint32_t index;  // Of its first byte. The next entry's index gives its length.

  bool operator==(const ListedSegment&) const = default;
};

// No list is longer, so that cutting one costs little. A longer list is a set of several.
inline constexpr size_t max_listed_segments = 512;
// Fewer segments are not worth a list.
inline constexpr size_t min_listed_segments = 32;
// All segments end at or before this offset.
inline constexpr int64_t max_listed_offset = UINT32_MAX;

// A view of ascending segments, which does not own them.
class SegmentList {
 public:
  SegmentList() = default;
  // The last entry is no segment, and only ends the one before it.
  explicit SegmentList(std::span<const ListedSegment> entries) : entries_(entries) {}

  bool empty() const { return entries_.empty(); }
  size_t count() const { return empty() ? 0 : entries_.size() - 1; }
  int64_t left(size_t i) const { return entries_[i].left; }
  int64_t length(size_t i) const { return entries_[i + 1].index - entries_[i].index; }
  int64_t upper(size_t i) const { return left(i) + length(i); }
  // `i` may be count().
  int64_t index(size_t i) const { return entries_[i].index; }

  SegmentList part(size_t first, size_t last) const {
    return SegmentList(entries_.subspan(first, last - first + 1));
  }
  std::span<const ListedSegment> entries() const { return entries_; }

 private:
  std::span<const ListedSegment> entries_;
};

}  // namespace clf

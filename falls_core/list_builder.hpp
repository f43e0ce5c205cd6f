// Builds a set from many single segments, as an indexed type gives them. What is irregular becomes
// lists, and the rest is folded as by FallsBuilder.
#pragma once

#include <array>
#include <cstdint>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"

namespace clf {

// Order and errors are as in FallsBuilder.
class ListBuilder {
 public:
  // Whether a segment touches the last cannot be predicted, so there is no branch on it.
  void add_segment(int64_t left, int64_t length) {
    const int64_t upper = checked_add(left, length);
    if (left < upper_ || upper > limit_ || length <= 0 || count_ == max_listed_segments)
        [[unlikely]]
      return start_list(left, length);
    entries_[count_] = {static_cast<uint32_t>(left - origin_), size_};
    count_ += left != upper_ ? 1 : 0;
    size_ += static_cast<uint32_t>(length);
    upper_ = upper;
  }
  void add_nested(int64_t left, const FallsSet& inner, int64_t stride, int64_t count);

  // Leaves the builder empty.
  FallsSet finish();

 private:
  void start_list(int64_t left, int64_t length);
  void end_list();

  FallsBuilder out_;
  std::array<ListedSegment, max_listed_segments + 1> entries_;
  size_t count_ = 0;
  uint32_t size_ = 0;
  int64_t origin_ = 0;
  int64_t upper_ = 0;
  int64_t limit_ = INT64_MIN;  // Where the open list must end; INT64_MIN if none is open.
};

}  // namespace clf

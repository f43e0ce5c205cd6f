// Builds a set of nested FALLS member by member, and simplifies it on the way.
#pragma once

#include <cstdint>
#include <vector>

#include "falls_core/falls.hpp"

namespace clf {

// Bytes keep the order in which they were added. Offsets and strides may be negative or zero, and
// blocks may overlap. Empty additions are dropped, touching segments joined, equally spaced blocks
// folded into one FALLS and needless levels removed.
//
// A negative length or count throws Code::invalid_argument. Offsets or sizes out of range
// throw Code::overflow, at the latest from finish().
class FallsBuilder {
 public:
  void add_segment(int64_t left, int64_t length);
  // `count` segments of `length` bytes, `stride` apart.
  void add_run(int64_t left, int64_t length, int64_t stride, int64_t count);
  // `count` copies of `inner`, `stride` apart, the first moved by `left`.
  void add_nested(int64_t left, const FallsSet& inner, int64_t stride, int64_t count);
  // Blocks `first` to `first + count` of `falls`, moved by `shift`.
  void add_blocks(const Falls& falls, int64_t shift, int64_t first, int64_t count);

  // The bytes of a list with the indices [first, last), moved by `shift`.
  void add_part_of_list(const FallsSet& set, int64_t first, int64_t last, int64_t shift);

  // Roughly how many members it has made so far, with listed segments: a measure of the work done.
  int64_t member_count() const { return std::ssize(members_) + listed_; }

  // Leaves the builder empty.
  FallsSet finish();

 private:
  void flush_segment();
  void append(int64_t left, int64_t length, int64_t stride, int64_t count, const FallsSet& inner);

  std::vector<Falls> members_;
  int64_t listed_ = 0;
  // The last segment, which is held back while the next may still touch it.
  int64_t open_left_ = 0;
  int64_t open_end_ = 0;
};

}  // namespace clf

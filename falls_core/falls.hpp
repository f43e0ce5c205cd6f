// Nested FALLS (families of line segments): the one description of views, memory layouts and
// subfiles.
//
// A set lists bytes in an order. A byte's *offset* says where it lies, and its *index* how many
// bytes of the set come before it. For a view, offsets are file offsets and indices view offsets. A
// set's *members* are its FALLS, and its *pieces* the contiguous segments that those stand for.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "falls_core/segment_list.hpp"

namespace clf {

struct Falls;

// How the pieces of a set follow each other, from the strictest kind to the loosest.
enum class Order : uint8_t {
  ascending,    // Each starts at or after the end of the one before: a set in the strict sense.
  overlapping,  // Each starts at or after the start of the one before.
  unordered,
};

// Offsets stay within this distance of 0, so that the sum or difference of any two fits 64 bits.
inline constexpr int64_t max_offset = (int64_t{1} << 62) - 1;

// Immutable, cheap to copy and safe to share between threads. FallsBuilder makes simplified ones.
class FallsSet {
 public:
  // FallsBuilder keeps every set within this depth.
  static constexpr int max_depth = 100;

  FallsSet() = default;
  // The members as they are. Throws if one is empty, inconsistent, too deep or out of range.
  explicit FallsSet(std::vector<Falls> members);
  // A set in the form of a list, from the entries of a SegmentList. Throws unless they are valid
  // and start at index 0.
  static FallsSet listing(std::vector<ListedSegment> entries);
  static FallsSet segment(int64_t left, int64_t length);
  // `count` copies of this set, the first moved by `left` and each further one by `stride` more.
  FallsSet repeated(int64_t left, int64_t stride, int64_t count) const;
  FallsSet shifted(int64_t distance) const { return repeated(distance, 0, 1); }

  bool empty() const { return !node_; }
  // For a list, the first call allocates a member for each segment, so code on the data path tries
  // list() first.
  std::span<const Falls> members() const;
  size_t member_count() const;
  // Empty unless the set has the form of a list.
  SegmentList list() const;
  int64_t size() const;    // In bytes.
  int64_t lower() const;   // The least offset; 0 when empty.
  int64_t upper() const;   // One past the greatest offset; 0 when empty.
  int64_t pieces() const;  // Line segments; some may touch.
  int64_t weight() const;  // Members at all levels: the size of the description. Saturates.
  int depth() const;       // 1 when no member is nested.
  Order order() const;
  // Whether the set is the bytes from lower() to upper(), once each and in order.
  bool dense() const { return order() == Order::ascending && size() == upper() - lower(); }

  // Whether walking the pieces costs little more than walking the description.
  bool cheap_to_enumerate() const { return pieces() / 4 <= weight(); }

  // The thesis's MAP: the index of the first byte at or beyond `offset`, or size() if none is.
  int64_t index_of(int64_t offset) const;
  // The inverse of MAP. Requires 0 <= index < size().
  int64_t offset_of(int64_t index) const;

  // The position of the member that holds byte `index`. Requires 0 <= index < size().
  size_t member_holding(int64_t index) const;
  // The position of the first member that reaches beyond `offset`, or member_count().
  size_t member_reaching(int64_t offset) const;
  // The bytes in the members before `position`, which may be member_count().
  int64_t size_before(size_t position) const;

  // Equal for copies of one set, for as long as one of them lives.
  const void* identity() const { return node_.get(); }
  // Compares descriptions, in time proportional to weight().
  bool operator==(const FallsSet& other) const;

 private:
  struct Node;

  std::shared_ptr<const Node> node_;
};

// `count` blocks, `stride` apart, the first at `left`. A block is `length` contiguous bytes, or in
// a nested FALLS the set `inner`, whose offsets count from the block and whose size is `length`.
struct Falls {
  int64_t left = 0;
  int64_t length = 0;
  int64_t stride = 0;  // 0 when count is 1.
  int64_t count = 1;
  FallsSet inner;

  bool nested() const { return !inner.empty(); }
  int64_t size() const { return length * count; }
  // The bounds of one block, relative to its place.
  int64_t block_lower() const { return inner.lower(); }
  int64_t block_upper() const { return nested() ? inner.upper() : length; }
  int64_t lower() const { return left + block_lower() + (stride < 0 ? stride * (count - 1) : 0); }
  int64_t upper() const { return left + block_upper() + (stride > 0 ? stride * (count - 1) : 0); }
  // The first block that reaches beyond `offset`. Requires offset < upper().
  int64_t block_reaching(int64_t offset) const {
    const int64_t first_end = left + block_upper();
    return offset < first_end ? 0 : (offset - first_end) / stride + 1;
  }

  // As FallsSet::index_of.
  int64_t index_of(int64_t offset) const;

  bool operator==(const Falls&) const = default;
};

struct FallsSet::Node {
  std::vector<ListedSegment> list;
  mutable std::once_flag expanded;
  mutable std::vector<Falls> members;
  std::vector<int64_t> ends;  // The bytes in each member and all before it. Empty for a list.
  int64_t size = 0;
  int64_t lower = 0;
  int64_t upper = 0;
  int64_t first_start = 0;  // Where the first and the last piece start.
  int64_t last_start = 0;
  int64_t pieces = 0;
  int64_t weight = 0;
  int depth = 1;
  Order order = Order::ascending;

  void account_for(const Falls& falls);
  void expand_list() const;
};

inline std::span<const Falls> FallsSet::members() const {
  if (!node_) return {};
  if (!node_->list.empty()) node_->expand_list();
  return node_->members;
}
inline size_t FallsSet::member_count() const {
  return !node_ ? 0 : node_->list.empty() ? node_->ends.size() : node_->list.size() - 1;
}
inline SegmentList FallsSet::list() const {
  return node_ ? SegmentList(node_->list) : SegmentList();
}
inline int64_t FallsSet::size() const {
  return node_ ? node_->size : 0;
}
inline int64_t FallsSet::lower() const {
  return node_ ? node_->lower : 0;
}
inline int64_t FallsSet::upper() const {
  return node_ ? node_->upper : 0;
}
inline int64_t FallsSet::pieces() const {
  return node_ ? node_->pieces : 0;
}
inline int64_t FallsSet::weight() const {
  return node_ ? node_->weight : 0;
}
inline int FallsSet::depth() const {
  return node_ ? node_->depth : 0;
}
inline Order FallsSet::order() const {
  return node_ ? node_->order : Order::ascending;
}
inline int64_t FallsSet::size_before(size_t position) const {
  if (position == 0) return 0;
  return node_->list.empty() ? node_->ends[position - 1] : node_->list[position].index;
}

// In the thesis's notation, as in "{(0,15,32,2,{(0,0,4,2),(8,9,-,1)})}".
std::string to_string(const FallsSet& set);

}  // namespace clf

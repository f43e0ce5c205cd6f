#include "falls_core/falls.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>

#include "base/checked.hpp"
#include "falls_core/builder.hpp"

namespace clf {
namespace {

// Throws for a bad FALLS. The unchecked arithmetic of one that passes cannot overflow.
void validate(const Falls& falls) {
  if (falls.length <= 0 || falls.count <= 0 || (falls.count == 1 && falls.stride != 0) ||
      (falls.nested() && falls.length != falls.inner.size())) {
    throw Error(Code::invalid_argument, "a FALLS is empty or contradicts itself");
  }
  if (falls.inner.depth() >= FallsSet::max_depth) {
    throw Error(Code::limit, fmt::format("FALLS nest more than {} deep", FallsSet::max_depth));
  }
  const int64_t last = checked_add(falls.left, checked_mul(falls.stride, falls.count - 1));
  if (checked_add(std::min(falls.left, last), falls.block_lower()) < -max_offset ||
      checked_add(std::max(falls.left, last), falls.block_upper()) > max_offset) {
    throw Error(Code::overflow, "an offset lies beyond 2^62");
  }
}

int64_t saturating_add(int64_t a, int64_t b) {
  return a > std::numeric_limits<int64_t>::max() - b ? std::numeric_limits<int64_t>::max() : a + b;
}

}  // namespace

void FallsSet::Node::account_for(const Falls& falls) {
  validate(falls);
  const Node* inner = falls.inner.node_.get();
  const int64_t block_first = inner != nullptr ? inner->first_start : 0;
  const int64_t block_last = inner != nullptr ? inner->last_start : 0;

  order = std::max(order, falls.inner.order());
  if (falls.count > 1 && falls.stride < falls.block_upper() - falls.block_lower()) {
    const bool backwards = falls.stride < block_last - block_first;
    order = std::max(order, backwards ? Order::unordered : Order::overlapping);
  }
  if (ends.empty()) {
    lower = falls.lower();
    upper = falls.upper();
    first_start = falls.left + block_first;
  } else {
    if (falls.lower() < upper) {
      const bool backwards = falls.left + block_first < last_start;
      order = std::max(order, backwards ? Order::unordered : Order::overlapping);
    }
    lower = std::min(lower, falls.lower());
    upper = std::max(upper, falls.upper());
  }
  last_start = falls.left + falls.stride * (falls.count - 1) + block_last;
  size = checked_add(size, checked_mul(falls.length, falls.count));
  ends.push_back(size);
  pieces += falls.count * (inner != nullptr ? inner->pieces : 1);
  weight = saturating_add(weight, saturating_add(falls.inner.weight(), 1));
  depth = std::max(depth, falls.inner.depth() + 1);
}

FallsSet::FallsSet(std::vector<Falls> members) {
  if (members.empty()) return;
  auto node = std::make_shared<Node>();
  node->ends.reserve(members.size());
  for (const Falls& falls : members) node->account_for(falls);
  node->members = std::move(members);
  node_ = std::move(node);
}

FallsSet FallsSet::listing(std::vector<ListedSegment> entries) {
  const SegmentList list(entries);
  const size_t count = list.count();
  bool valid = count > 0 && count <= max_listed_segments && list.index(0) == 0;
  int64_t upper = 0;
  for (size_t i = 0; i < count; ++i) {
    valid &= list.left(i) >= upper;
    valid &= list.index(i) < list.index(i + 1);
    upper = list.upper(i);
  }
  if (!valid || upper > max_listed_offset)
    throw Error(Code::invalid_argument, "a list of segments is empty, too long or not ascending");

  auto node = std::make_shared<Node>();
  node->size = list.index(count);
  node->lower = node->first_start = list.left(0);
  node->upper = upper;
  node->last_start = list.left(count - 1);
  node->pieces = node->weight = static_cast<int64_t>(count);
  entries.back().left = 0;  // It is unused, and must not make equal lists differ.
  node->list = std::move(entries);
  FallsSet set;
  set.node_ = std::move(node);
  return set;
}

void FallsSet::Node::expand_list() const {
  std::call_once(expanded, [this] {
    const SegmentList segments(list);
    members.reserve(segments.count());
    for (size_t i = 0; i < segments.count(); ++i)
      members.push_back({segments.left(i), segments.length(i)});
  });
}

FallsSet FallsSet::segment(int64_t left, int64_t length) {
  FallsBuilder builder;
  builder.add_segment(left, length);
  return builder.finish();
}

FallsSet FallsSet::repeated(int64_t left, int64_t stride, int64_t count) const {
  if (left == 0 && count == 1) return *this;
  FallsBuilder builder;
  builder.add_nested(left, *this, stride, count);
  return builder.finish();
}

size_t FallsSet::member_holding(int64_t index) const {
  if (const auto& entries = node_->list; !entries.empty()) {
    const auto start = [](const ListedSegment& each) { return int64_t{each.index}; };
    return std::ranges::upper_bound(entries, index, {}, start) - entries.begin() - 1;
  }
  return std::ranges::upper_bound(node_->ends, index) - node_->ends.begin();
}

size_t FallsSet::member_reaching(int64_t offset) const {
  if (const SegmentList segments = list(); !segments.empty()) {
    const auto starts = segments.entries().first(segments.count());
    const auto start = [](const ListedSegment& each) { return int64_t{each.left}; };
    const size_t after = std::ranges::upper_bound(starts, offset, {}, start) - starts.begin();
    return after > 0 && segments.upper(after - 1) > offset ? after - 1 : after;
  }
  const auto all = members();
  const auto falls_short = [offset](const Falls& falls) { return falls.upper() <= offset; };
  const auto found = order() == Order::ascending ? std::ranges::partition_point(all, falls_short)
                                                 : std::ranges::find_if_not(all, falls_short);
  return found - all.begin();
}

int64_t Falls::index_of(int64_t offset) const {
  if (offset <= lower()) return 0;
  if (offset >= upper()) return size();
  const int64_t block = block_reaching(offset);
  const int64_t start = left + block * stride;
  if (offset <= start + block_lower()) return block * length;
  return block * length + (nested() ? inner.index_of(offset - start) : offset - start);
}

int64_t FallsSet::index_of(int64_t offset) const {
  if (offset >= upper()) return size();
  if (offset <= lower()) return 0;
  const size_t position = member_reaching(offset);
  if (const SegmentList segments = list(); !segments.empty())
    return segments.index(position) + std::max<int64_t>(offset - segments.left(position), 0);
  return size_before(position) + members()[position].index_of(offset);
}

int64_t FallsSet::offset_of(int64_t index) const {
  const size_t position = member_holding(index);
  index -= size_before(position);
  if (const SegmentList segments = list(); !segments.empty())
    return segments.left(position) + index;
  const Falls& falls = members()[position];
  const int64_t within = index % falls.length;
  return falls.left + index / falls.length * falls.stride +
         (falls.nested() ? falls.inner.offset_of(within) : within);
}

bool FallsSet::operator==(const FallsSet& other) const {
  if (node_ == other.node_) return true;
  if (size() != other.size() || !std::ranges::equal(list().entries(), other.list().entries()))
    return false;
  return !list().empty() || std::ranges::equal(members(), other.members());
}

std::string to_string(const FallsSet& set) {
  std::string text;
  for (const Falls& falls : set.members()) {
    text += fmt::format("{}({},{},{},{}{})", text.empty() ? "" : ",", falls.left,
                        falls.left + falls.block_upper() - 1,
                        falls.count == 1 ? "-" : std::to_string(falls.stride), falls.count,
                        falls.nested() ? "," + to_string(falls.inner) : "");
  }
  return "{" + text + "}";
}

}  // namespace clf

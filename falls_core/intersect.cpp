#include "falls_core/intersect.hpp"

#include <algorithm>
#include <numeric>

#include "falls_core/builder.hpp"
#include "falls_core/cut.hpp"

namespace clf {
namespace {

// A subtree of one operand, placed in the file: a set, whose children are its members; a FALLS,
// whose children are its blocks; or a solid block.
class Subtree {
 public:
  explicit Subtree(const FallsSet& set) : set_(&set), bounds_{set.lower(), set.upper()} {}

  bool solid() const { return set_ == nullptr && falls_ == nullptr; }
  bool flat_list() const {
    return set_ != nullptr && set_->depth() == 1 && set_->cheap_to_enumerate();
  }
  const FallsSet* set() const { return set_; }
  int64_t origin() const { return origin_; }
  int64_t first_index() const { return index_; }
  const Falls* falls() const { return falls_; }
  Range bounds() const { return bounds_; }

  // The children that `range`, a part of bounds(), touches.
  Range children(Range range) const {
    const int64_t last = child_reaching(range.upper - 1);
    return {child_reaching(range.lower), child(last).bounds_.lower < range.upper ? last + 1 : last};
  }

  Subtree child(int64_t position) const {
    if (set_ != nullptr) {
      if (const SegmentList list = set_->list(); !list.empty()) {
        const int64_t start = origin_ + list.left(position);
        const Range segment{start, start + list.length(position)};
        return {nullptr, nullptr, start, index_ + list.index(position), segment};
      }
      const Falls& member = set_->members()[position];
      const Range blocks{origin_ + member.lower(), origin_ + member.upper()};
      return {nullptr, &member, origin_, index_ + set_->size_before(position), blocks};
    }
    const int64_t start = origin_ + (falls_->left + position * falls_->stride);
    const FallsSet* inner = falls_->nested() ? &falls_->inner : nullptr;
    const Range block{start + falls_->block_lower(), start + falls_->block_upper()};
    return {inner, nullptr, start, index_ + position * falls_->length, block};
  }

  // The index in the whole operand of an offset within bounds().
  int64_t index_of(int64_t offset) const { return index_ + local_index(offset); }

  // Adds the bytes within `range`, placed so that the offset range.lower becomes `position`.
  void add_to(FallsBuilder& out, Range range, int64_t position) const {
    const int64_t first = local_index(range.lower);
    const int64_t last = local_index(range.upper);
    const int64_t shift = position - (range.lower - origin_);
    if (set_ != nullptr) {
      add_slice(out, *set_, first, last, shift);
    } else if (falls_ != nullptr) {
      add_slice(out, *falls_, first, last, shift);
    } else {
      out.add_segment(position, range.length());
    }
  }

 private:
  Subtree(const FallsSet* set, const Falls* falls, int64_t origin, int64_t index, Range bounds)
      : set_(set), falls_(falls), origin_(origin), index_(index), bounds_(bounds) {}

  int64_t child_reaching(int64_t offset) const {
    return set_ != nullptr ? static_cast<int64_t>(set_->member_reaching(offset - origin_))
                           : falls_->block_reaching(offset - origin_);
  }

  int64_t local_index(int64_t offset) const {
    if (set_ != nullptr) return set_->index_of(offset - origin_);
    return falls_ != nullptr ? falls_->index_of(offset - origin_) : offset - origin_;
  }

  const FallsSet* set_ = nullptr;
  const Falls* falls_ = nullptr;
  int64_t origin_ = 0;
  int64_t index_ = 0;  // Of the subtree's first byte.
  Range bounds_;
};

// The pieces of a list one by one, placed in the file.
class PieceWalker {
 public:
  PieceWalker(const Subtree& list, Range children)
      : list_(list),
        segments_(list.set()->list()),
        members_(segments_.empty() ? list.set()->members() : std::span<const Falls>()),
        position_(children.lower),
        end_(children.upper) {}

  bool done() const { return position_ == end_; }
  Range piece() const {
    if (!segments_.empty())
      return {list_.origin() + segments_.left(position_),
              list_.origin() + segments_.upper(position_)};
    const Falls& falls = members_[position_];
    const int64_t lower = list_.origin() + (falls.left + block_ * falls.stride);
    return {lower, lower + falls.length};
  }
  // The index in the whole operand of an offset within the piece.
  int64_t index_of(int64_t offset) const {
    return list_.first_index() + list_.set()->size_before(position_) + block_ * piece().length() +
           (offset - piece().lower);
  }
  void advance() {
    if (segments_.empty() && ++block_ < members_[position_].count) return;
    block_ = 0;
    ++position_;
  }

 private:
  const Subtree& list_;
  SegmentList segments_;
  std::span<const Falls> members_;
  int64_t position_;
  int64_t end_;
  int64_t block_ = 0;
};

constexpr int64_t pieces_per_step = 64;

// Where the result's bytes are placed.
enum class Space { offsets, indices_of_a };

// Descends both trees, always splitting the one with fewer children in the range, until one side is
// solid. The methods return false when the budget is spent.
class Intersection {
 public:
  Intersection(Space space, int64_t budget) : space_(space), budget_(budget) {}

  bool descend(const Subtree& a, const Subtree& b, Range range, FallsBuilder& out) {
    range = {std::max({range.lower, a.bounds().lower, b.bounds().lower}),
             std::min({range.upper, a.bounds().upper, b.bounds().upper})};
    if (range.lower >= range.upper) return true;
    if (a.solid() || b.solid()) return emit(a, b, range, out);

    const Range in_a = a.children(range);
    const Range in_b = b.children(range);
    const int64_t steps = std::min(in_a.length(), in_b.length());
    if (steps > 1) {
      if (const int64_t period = common_period(a, b, range.length() / 2); period > 0) {
        return descend_one_period(a, b, range, period, out);
      }
      budget_ -= steps;
      if (budget_ < 0) return false;
    }
    // Lists of like length are quicker to walk side by side than to search.
    if (steps > 1 && a.flat_list() && b.flat_list() &&
        std::max(in_a.length(), in_b.length()) / 8 <= steps) {
      return merge_pieces({a, in_a}, {b, in_b}, range, out);
    }
    const bool split_a = steps == in_a.length();
    for (int64_t i = 0; i < steps; ++i) {
      if (!(split_a ? descend(a.child(in_a.lower + i), b, range, out)
                    : descend(a, b.child(in_b.lower + i), range, out))) {
        return false;
      }
    }
    return true;
  }

 private:
  // The least common multiple of two strides, or 0 if there is none up to `limit`.
  static int64_t common_period(const Subtree& a, const Subtree& b, int64_t limit) {
    if (a.falls() == nullptr || b.falls() == nullptr) return 0;
    const int64_t factor = a.falls()->stride / std::gcd(a.falls()->stride, b.falls()->stride);
    return factor <= limit / b.falls()->stride ? factor * b.falls()->stride : 0;
  }

  bool descend_one_period(const Subtree& a, const Subtree& b, Range range, int64_t period,
                          FallsBuilder& out) {
    // It descends twice, so nested periods would cost 2^depth even if they gave nothing.
    if (--budget_ < 0) return false;
    FallsBuilder one_period;
    if (!descend(a, b, {range.lower, range.lower + period}, one_period)) return false;
    const int64_t count = range.length() / period;
    const int64_t stride =
        space_ == Space::offsets ? period : period / a.falls()->stride * a.falls()->length;
    out.add_nested(0, one_period.finish(), stride, count);
    return descend(a, b, {range.lower + count * period, range.upper}, out);
  }

  bool merge_pieces(PieceWalker a, PieceWalker b, Range range, FallsBuilder& out) {
    const int64_t members = out.member_count();
    int64_t walked = 0;
    for (; !a.done() && !b.done(); ++walked) {
      const Range in_a = a.piece();
      const Range in_b = b.piece();
      const Range both{std::max({range.lower, in_a.lower, in_b.lower}),
                       std::min({range.upper, in_a.upper, in_b.upper})};
      if (both.length() > 0)
        out.add_segment(space_ == Space::offsets ? both.lower : a.index_of(both.lower),
                        both.length());
      (in_a.upper < in_b.upper ? a : b).advance();
    }
    // A member may have many pieces, which the steps do not count.
    budget_ -= out.member_count() - members + walked / pieces_per_step;
    return budget_ >= 0;
  }

  bool emit(const Subtree& a, const Subtree& b, Range range, FallsBuilder& out) {
    const int64_t members = out.member_count();
    if (space_ == Space::offsets) {
      (a.solid() ? b : a).add_to(out, range, range.lower);
    } else if (const int64_t first = a.index_of(range.lower); a.solid()) {
      b.add_to(out, range, first);
    } else {
      out.add_segment(first, a.index_of(range.upper) - first);
    }
    budget_ -= out.member_count() - members;
    return budget_ >= 0;
  }

  Space space_;
  int64_t budget_;
};

std::optional<FallsSet> evaluate(const FallsSet& a, const FallsSet& b, Range range, Space space,
                                 int64_t budget) {
  FallsBuilder out;
  if (!Intersection(space, budget).descend(Subtree(a), Subtree(b), range, out)) return std::nullopt;
  return out.finish();
}

}  // namespace

std::optional<FallsSet> intersect(const FallsSet& a, const FallsSet& b, Range range,
                                  int64_t budget) {
  return evaluate(a, b, range, Space::offsets, budget);
}

std::optional<FallsSet> project(const FallsSet& onto, const FallsSet& other, Range range,
                                int64_t budget) {
  return evaluate(onto, other, range, Space::indices_of_a, budget);
}

}  // namespace clf

#include "falls_core/deal.hpp"

#include <algorithm>

#include "falls_core/builder.hpp"

namespace clf {
namespace {

class Dealer {
 public:
  Dealer(int64_t hands, int64_t unit) : hands_(hands), unit_(unit) {}

  void add(const Falls& falls) {
    const auto hands = std::ssize(hands_);
    if (falls.size() <= unit_) {
      hand(0).add_blocks(falls, 0, 0, falls.count);
      given_ += falls.size();
      if (given_ >= unit_) pass_on(1);
    } else if (falls.count > 1 && falls.length / hands < unit_) {
      add_in_groups(falls);
    } else if (falls.count == 1 && !falls.nested()) {
      add_in_groups({falls.left, 1, 1, falls.length});
    } else {
      const auto parts =
          deal(falls.nested() ? falls.inner : FallsSet::segment(0, falls.length), hands, unit_);
      for (int64_t i = 0; i < hands; ++i) {
        hand(i).add_nested(falls.left, parts[i], falls.stride, falls.count);
      }
      pass_on(falls.length / unit_);
    }
  }

  std::vector<FallsSet> finish() {
    std::vector<FallsSet> sets(hands_.size());
    std::ranges::transform(hands_, sets.begin(), &FallsBuilder::finish);
    return sets;
  }

 private:
  FallsBuilder& hand(int64_t turns_on) { return hands_[(turn_ + turns_on) % hands_.size()]; }

  void pass_on(int64_t turns) {
    turn_ = (turn_ + turns) % std::ssize(hands_);
    given_ = 0;
  }

  // Whole blocks, as many in a turn as make a unit.
  void add_in_groups(const Falls& falls) {
    const auto hands = std::ssize(hands_);
    const int64_t blocks = std::max<int64_t>(unit_ / falls.length, 1);
    const int64_t groups = falls.count / blocks;
    FallsBuilder first;
    first.add_blocks(falls, 0, 0, blocks);
    const FallsSet group = first.finish();
    for (int64_t i = 0; i < std::min(hands, groups); ++i) {
      const int64_t turns = (groups - i + hands - 1) / hands;
      const int64_t stride = turns > 1 ? hands * blocks * falls.stride : 0;
      hand(i).add_nested(i * blocks * falls.stride, group, stride, turns);
    }
    pass_on(groups);
    hand(0).add_blocks(falls, 0, groups * blocks, falls.count % blocks);
    given_ = falls.count % blocks * falls.length;
  }

  std::vector<FallsBuilder> hands_;
  int64_t unit_;
  int64_t turn_ = 0;
  int64_t given_ = 0;  // In this turn.
};

}  // namespace

std::vector<FallsSet> deal(const FallsSet& set, int64_t hands, int64_t unit) {
  if (hands == 1) return {set};
  Dealer dealer(hands, unit);
  for (const Falls& falls : set.members()) dealer.add(falls);
  return dealer.finish();
}

}  // namespace clf

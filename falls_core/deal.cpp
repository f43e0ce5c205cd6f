#include "falls_core/deal.hpp"

#include <algorithm>

#include "falls_core/builder.hpp"

namespace clf {
namespace {

class RoundRobin {
 public:
  RoundRobin(int64_t parts, int64_t unit) : parts_(parts), unit_(unit) {}

  void add(const Falls& falls) {
    const auto parts = std::ssize(parts_);
    if (falls.size() <= unit_) {
      part(0).add_blocks(falls, 0, 0, falls.count);
      given_ += falls.size();
      if (given_ >= unit_) advance(1);
    } else if (falls.count > 1 && falls.length / parts < unit_) {
      add_in_groups(falls);
    } else if (falls.count == 1 && !falls.nested()) {
      add_in_groups({falls.left, 1, 1, falls.length});
    } else {
      const auto of_block =
          deal(falls.nested() ? falls.inner : FallsSet::segment(0, falls.length), parts, unit_);
      for (int64_t i = 0; i < parts; ++i) {
        part(i).add_nested(falls.left, of_block[i], falls.stride, falls.count);
      }
      advance(falls.length / unit_);
    }
  }

  std::vector<FallsSet> finish() {
    std::vector<FallsSet> sets(parts_.size());
    std::ranges::transform(parts_, sets.begin(), &FallsBuilder::finish);
    return sets;
  }

 private:
  FallsBuilder& part(int64_t turns_ahead) { return parts_[(turn_ + turns_ahead) % parts_.size()]; }

  void advance(int64_t turns) {
    turn_ = (turn_ + turns) % std::ssize(parts_);
    given_ = 0;
  }

  // Gives out whole blocks, as many in a turn as make a unit.
  void add_in_groups(const Falls& falls) {
    const auto parts = std::ssize(parts_);
    const int64_t blocks = std::max<int64_t>(unit_ / falls.length, 1);
    const int64_t groups = falls.count / blocks;
    FallsBuilder first;
    first.add_blocks(falls, 0, 0, blocks);
    const FallsSet group = first.finish();
    for (int64_t i = 0; i < std::min(parts, groups); ++i) {
      const int64_t turns = (groups - i + parts - 1) / parts;
      const int64_t stride = turns > 1 ? parts * blocks * falls.stride : 0;
      part(i).add_nested(i * blocks * falls.stride, group, stride, turns);
    }
    advance(groups);
    part(0).add_blocks(falls, 0, groups * blocks, falls.count % blocks);
    given_ = falls.count % blocks * falls.length;
  }

  std::vector<FallsBuilder> parts_;
  int64_t unit_;
  int64_t turn_ = 0;
  int64_t given_ = 0;  // The bytes given out in this turn.
};

}  // namespace

std::vector<FallsSet> deal(const FallsSet& set, int64_t parts, int64_t unit) {
  if (parts == 1) return {set};
  RoundRobin round_robin(parts, unit);
  for (const Falls& falls : set.members()) round_robin.add(falls);
  return round_robin.finish();
}

}  // namespace clf

// All states that the name space may be in. Calls that overlap take effect in any order, each at
// one moment. One that failed takes effect at most once, and not after a later one of its client.
#pragma once

#include <map>
#include <set>
#include <span>

#include "tests/faults/name_tree.hpp"

namespace clf::faults {

// Whether an error follows from the names alone.
bool is_refusal_of_a_path(Code code);
// Whether the result tells what the manager has done.
bool is_verdict(const Exchange& exchange);

class NameModel {
 public:
  // Calls that have overlapped with each other, and with that many power cuts of the manager.
  // Throws Violation if no order explains their results.
  void step(std::span<const Exchange> exchanges, int power_cuts);
  // Keeps the states that match a listing, which is taken when no call is under way.
  void observe(const NameTree& seen);

  // These cover all moments of the last step.
  std::set<int> files_called(const Path& path) const;
  bool always_named(int file) const;
  bool ever_named(int file) const;

 private:
  struct Names {
    NameTree tree;
    std::array<uint64_t, 4> changes{};  // A bit for each call that has made one.

    bool has(int call) const { return (changes.at(call / 64) >> call % 64 & 1) != 0; }
    auto operator<=>(const Names&) const = default;
  };
  struct World {
    Names now;
    std::set<int> in_doubt;  // Calls that may yet take effect.
    unsigned to_come = 0;    // A bit for each call of the step.
    int power_cuts = 0;
    auto operator<=>(const World&) const = default;
  };
  // Each possible world, with the earlier states that a power cut may take it back to.
  using Worlds = std::map<World, std::set<Names>>;
  using Effect = NameTree::Effect;

  static Effect apply(const Call& call, Names& names);
  bool explains(const Effect& effect, const Names& names, const Exchange& exchange);
  Worlds successors(const World& world, const std::set<Names>& past,
                    std::span<const Exchange> exchanges);

  Worlds worlds_{{{}, {{}}}};
  std::set<NameTree> passed_;
  std::map<int, Call> failed_;                // By number.
  std::map<int, std::set<int>> unsynced_by_;  // The changes of each client.
};

}  // namespace clf::faults

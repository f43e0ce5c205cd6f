// All states that the name space may be in. Calls that overlap take effect in any order, each at
// one moment. One that failed takes effect at most once, and not after a later one of its client.
#pragma once

#include <map>
#include <set>
#include <span>

#include "tests/faults/call.hpp"

namespace clf::faults {

// Whether the result tells what the manager has done.
bool is_verdict(const Exchange& exchange);

class NameModel {
 public:
  struct Entry {
    int file = 0;
    int link = -1;
    auto operator<=>(const Entry&) const = default;
  };
  using Entries = std::array<Entry, name_count>;

  // Calls that have overlapped with each other, and with that many power cuts of the manager.
  // Throws Violation if no order explains their results.
  void step(std::span<const Exchange> exchanges, int power_cuts);
  // When nothing is under way any more.
  void observe(const Entries& seen);

  // These two cover all moments of the last step.
  std::set<int> files_called(int name) const;
  bool always_named(int file) const;
  bool ever_named(int file) const;

 private:
  struct Names {
    Entries entries;
    std::array<uint64_t, 4> changes{};  // A bit for each call that has made one.

    bool has(int call) const { return (changes.at(call / 64) >> call % 64 & 1) != 0; }
    int follow(int name) const;
    auto operator<=>(const Names&) const = default;
  };
  struct World {
    Names now;
    std::set<int> in_doubt;  // Calls that may yet take effect.
    unsigned to_come = 0;    // A bit for each call of the step.
    int power_cuts = 0;
    auto operator<=>(const World&) const = default;
  };
  // With the states that a power cut may take each back to.
  using Worlds = std::map<World, std::set<Names>>;
  struct Effect {
    Code code{};
    int file = 0;
    bool changed = false;
    bool durable = false;
  };

  static Effect apply(const Call& call, Names& names);
  static Effect open(const Call& call, Names& names);
  bool explains(const Effect& effect, const Names& names, const Exchange& exchange);
  Worlds successors(const World& world, const std::set<Names>& past,
                    std::span<const Exchange> exchanges);

  Worlds worlds_{{{}, {{}}}};
  std::set<Entries> passed_;
  std::map<int, Call> failed_;                // By number.
  std::map<int, std::set<int>> unsynced_by_;  // The changes of each client.
};

}  // namespace clf::faults

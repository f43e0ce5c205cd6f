// Chooses the calls of a run.
#pragma once

#include <map>
#include <vector>

#include "tests/faults/call.hpp"
#include "tests/faults/dice.hpp"

namespace clf::faults {

inline constexpr int client_count = 3;

class Workload {
 public:
  Workload(const Setup& setup, uint64_t seed) : setup_(setup), dice_(seed) {}

  // A call for each client, to be made at once. `callers` are their present processes.
  std::vector<Exchange> next_step(const std::array<int, client_count>& callers);
  void note(const std::vector<Exchange>& finished);

 private:
  using Slots = std::array<Handle, slot_count>;

  Verb choose_verb(const Handle& handle);
  void choose_access(Call& call);
  void choose_pointer(Exchange& exchange);
  Exchange choose(int caller);
  void join_in_collective(std::vector<Exchange>& step);

  Setup setup_;
  Dice dice_;
  int calls_ = 0;
  std::map<int, Slots> slots_;        // By caller.
  std::map<uint64_t, int> advances_;  // By file and boot.
};

}  // namespace clf::faults

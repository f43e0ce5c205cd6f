// Chooses the calls of a run.
#pragma once

#include <map>
#include <vector>

#include "tests/faults/call.hpp"
#include "tests/faults/random.hpp"

namespace clf::faults {

class Workload {
 public:
  Workload(const Setup& setup, uint64_t seed) : setup_(setup), random_(random_from(seed)) {}

  // Picks kinds of calls that are more frequent until the next change, so that faults hit them too.
  void change_bias();
  // A call for each client, to be made at once. `callers` are their present processes.
  std::vector<Exchange> next_step(const std::array<int, client_count>& callers);
  // Numbers `call`, and finds its handle.
  Exchange prepare(Call call);
  void note(const std::vector<Exchange>& finished);

 private:
  enum class Bias { mixed, names, directories, sizes, reservations, layouts, syncs, pointers };
  using Slots = std::array<Handle, slot_count>;

  Verb choose_verb(const Handle& handle);
  Path choose_path(bool of_directory);
  void choose_paths(Call& call);
  void choose_holes(Call& call);
  void choose_access(Call& call);
  void choose_pointer(Exchange& exchange);
  Exchange choose(int caller);
  void join_in_collective(std::vector<Exchange>& step);

  Setup setup_;
  SeededRandom random_;
  Bias bias_ = Bias::mixed;
  int calls_ = 0;
  std::map<int, Slots> slots_;        // By caller.
  std::map<uint64_t, int> advances_;  // By file and boot.
};

}  // namespace clf::faults

// Chooses the calls of an MPI job, and makes an argument or a hint invalid in some of them.
#pragma once

#include "tests/faults/mpi/checker.hpp"
#include "tests/faults/random.hpp"

namespace clf::faults::mpi {

class Workload {
 public:
  // It takes the state of the handle and the files from `checker`.
  Workload(const Setup& setup, int ranks, const Checker& checker, uint64_t seed)
      : setup_(setup), ranks_(ranks), checker_(checker), random_(random_from(seed)) {}

  Step next_step();
  // The same call on every rank.
  Step on_all_ranks(const Call& call) const { return Step(ranks_, {call}); }
  // An open with no hints but the run's transport.
  Call plain_open(int file) const;

 private:
  Verb choose_verb();
  void choose_hints(Call& call);
  Step choose_open();
  void choose_views(Step& step);
  void choose_seek(Call& call, int current, const View& view);
  void choose_accesses(Step& step);
  void make_invalid(Step& step);
  void make_hints_invalid(Call& call, int kind) const;
  void make_argument_invalid(Call& call, bool alone, bool second_way) const;

  Setup setup_;
  int ranks_;
  const Checker& checker_;
  SeededRandom random_;
  int names_ = 0;
  bool unwritten_ = false;  // The open file is new, so its layout may still follow the views.
};

}  // namespace clf::faults::mpi

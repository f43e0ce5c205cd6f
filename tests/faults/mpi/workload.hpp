// Chooses the calls of an MPI job, and spoils an argument or a hint in some of them.
#pragma once

#include "tests/faults/dice.hpp"
#include "tests/faults/mpi/judge.hpp"

namespace clf::faults::mpi {

class Workload {
 public:
  // It takes the state of the handle and the files from `judge`.
  Workload(const Setup& setup, int ranks, const Judge& judge, uint64_t seed)
      : setup_(setup), ranks_(ranks), judge_(judge), dice_(seed) {}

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
  void spoil(Step& step);
  void spoil_hints(Call& call, int kind) const;
  void spoil_argument(Call& call, bool alone, bool second_way) const;

  Setup setup_;
  int ranks_;
  const Judge& judge_;
  Dice dice_;
  int names_ = 0;
  bool unwritten_ = false;  // The open file is new, so its layout may still follow the views.
};

}  // namespace clf::faults::mpi

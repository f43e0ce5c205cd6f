// One run of an MPI job: its calls fail halfway, by bad arguments and by faults of daemons, and it
// carries on while a checker verifies every result.
#pragma once

#include "tests/faults/mpi/job.hpp"
#include "tests/faults/mpi/workload.hpp"

namespace clf::faults::mpi {

// A broken promise or a hang throws Violation.
class Trial {
 public:
  // The daemons of `testbed` must be serving.
  Trial(Testbed& testbed, const Setup& setup, int ranks, uint64_t seed);

  // That many steps of the workload, then a last audit and MPI_Finalize.
  void play(int steps);

 private:
  bool make(Step step);
  void recover();
  void retry_until_success(const Step& step);
  void resolve_doubts();
  void check_no_file_is_left(const Call& open);
  void audit(int file);
  void close_and_audit();
  void carry_on_after(const Call& failed);

  Testbed& testbed_;
  Setup setup_;
  SeededRandom random_;
  Checker checker_;
  Workload workload_;
  Job job_;
  int calls_ = 0;
};

}  // namespace clf::faults::mpi

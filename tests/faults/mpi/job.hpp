// An MPI job on libclf_romio.so, under the real mpiexec, whose ranks make the calls that they are
// sent. Between calls they sleep.
#pragma once

#include <optional>

#include "tests/faults/mpi/call.hpp"
#include "tests/faults/testbed.hpp"
#include "tests/harness/process.hpp"

namespace clf::faults::mpi {

// A rank that dies or hangs throws Violation.
class Job {
 public:
  // It runs on the host of the first client.
  Job(Testbed& testbed, const Setup& setup, int ranks);

  // Fills in the results, and carries out faults meanwhile.
  void make(Step& step);
  // The ranks call MPI_Finalize, and mpiexec must then succeed.
  void finish();

 private:
  void receive(const Descriptor& rank, void* data, size_t size);
  std::string end();

  Testbed& testbed_;
  harness::Scratch folder_;
  std::optional<harness::Process> mpiexec_;
  std::vector<Descriptor> ranks_;
};

}  // namespace clf::faults::mpi

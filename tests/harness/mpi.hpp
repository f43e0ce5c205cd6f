// Runs an MPI program under the real mpiexec.
//
// By default that is MPICH's, and clf's library is the ADIO driver. The variable CLF_TEST_MPI names
// one of the MPIs of tests/mpis.cmake instead, and the library is then libclf_mpi.so.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "tests/harness/process.hpp"

namespace clf::harness {

struct MpiOptions {
  int ranks = 1;
  // Whether the ranks preload clf_library(). The test's NEEDS must then name its target.
  bool preload = true;
  std::string config_path;  // For CLF_CONFIG, which stays unset if this is empty.
  Environment environment;
  std::string directory;
  std::chrono::seconds timeout{120};
};

bool through_adio_driver();
// Whether the MPI's own I/O is OMPIO, and not ROMIO.
bool on_open_mpi();
std::string clf_library();
// The path of a program of clf_mpi_programs, as built for this MPI.
std::string mpi_program(const std::string& name);

// The start of a shell's line that runs Debian's Open MPI as run_mpi() would. "-n" may follow it.
std::string open_mpi_line();

// `command` is the program and its arguments.
Outcome run_mpi(const std::vector<std::string>& command, const MpiOptions& options);

}  // namespace clf::harness

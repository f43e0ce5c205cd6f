// Runs an MPI program under the real mpiexec.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "tests/harness/process.hpp"

namespace clf::harness {

struct MpiOptions {
  int ranks = 1;
  // Whether the ranks preload libclf_romio.so. The test's NEEDS must then name its target.
  bool preload = true;
  std::string config_path;  // For CLF_CONFIG, which stays unset if this is empty.
  Environment environment;
  std::string directory;
  std::chrono::seconds timeout{120};
};

// `command` is the program and its arguments.
Outcome run_mpi(const std::vector<std::string>& command, const MpiOptions& options);

}  // namespace clf::harness

// One MPI job under mpiexec, whose ranks have clf's MPI-IO library in front of MPI.
#pragma once

#include <string>
#include <vector>

namespace clf {

class Job {
 public:
  // Finds mpiexec, the library and the program, so that nothing is started in vain. `command` is
  // the program and its arguments.
  Job(int ranks, std::vector<std::string> command);

  // Hands signals on to the job, and returns its exit status.
  int run(const std::string& config_path);

 private:
  std::vector<std::string> words_;
};

}  // namespace clf

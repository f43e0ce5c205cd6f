// One MPI job under mpiexec, whose ranks have clf's MPI-IO library in front of MPI.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "tools/process/child.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

inline constexpr Option all_option{"all", nullptr,
                                   "send every MPI-IO file to clf, whatever its name"};

using Variables = std::vector<std::pair<std::string, std::string>>;

// What ranks need in their environment besides CLF_CONFIG. `all` stands for `all_option`.
Variables rank_variables(bool all);

class Job {
 public:
  // Finds mpiexec, the library and the program, so that nothing is started in vain. `command` is
  // the program and its arguments.
  Job(int ranks, std::vector<std::string> command, bool all);

  // Hands signals on to the job, and returns its exit status. `host_file` is for mpiexec, and may
  // be empty.
  int run(const std::string& config_path, const std::string& host_file, ForkMode fork_mode) const;

 private:
  std::vector<std::string> words_;
};

}  // namespace clf

#include "tools/job/job.hpp"

#include <fmt/format.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

std::string joined(const std::string& first, const std::string& second) {
  return first.empty() || second.empty() ? first + second : first + ":" + second;
}

// The user's own preloads stay in front, where a profiler or a sanitizer has to be.
Variables preload_variables() {
  const std::filesystem::path library = romio_library_path();
  if (library.string().find_first_of(":;") != std::string::npos) {
    throw Error(Code::unsupported, fmt::format("cannot preload {}: the loader takes no colon or "
                                               "semicolon in a path",
                                               library.string()));
  }
  if (library.string().find(' ') == std::string::npos) {
    return {{"LD_PRELOAD", joined(other_preloads(), library)}};
  }
  // A blank separates names in LD_PRELOAD, but not in LD_LIBRARY_PATH.
  const char* search_path = std::getenv("LD_LIBRARY_PATH");
  return {{"LD_PRELOAD", joined(other_preloads(), library.filename())},
          {"LD_LIBRARY_PATH", joined(search_path ? search_path : "", library.parent_path())}};
}

// Finds the program as mpiexec does: in PATH, and also in the working directory.
std::string locate(const std::string& program) {
  if (find_program(program)) return program;
  if (const auto here = find_program("./" + program)) return *here;
  throw Error(Code::not_found,
              fmt::format("cannot run {:?}: {}", program,
                          ::access(program.c_str(), F_OK) == 0 ? "it is not an executable file"
                                                               : "no such program"));
}

}  // namespace

Variables rank_variables(bool all) {
  Variables variables = preload_variables();
  if (all) variables.emplace_back("ROMIO_FSTYPE_FORCE", "clf:");
  return variables;
}

Job::Job(int ranks, std::vector<std::string> command, bool all) {
  if (std::ranges::count(command, ":") != 0) {
    throw Error(Code::invalid_argument,
                "mpiexec cannot pass the argument \":\" to a program; put the call in a script");
  }
  command.front() = locate(command.front());
  words_ = {required_mpiexec()};
  // For the ranks alone: mpiexec and what it launches through need no MPI library.
  for (const auto& [name, value] : rank_variables(all)) {
    words_.insert(words_.end(), {"-genv", name, value});
  }
  words_.insert(words_.end(), {"-n", std::to_string(ranks)});
  words_.insert(words_.end(), command.begin(), command.end());
}

int Job::run(const std::string& config_path, const std::string& host_file,
             ForkMode fork_mode) const {
  ::setenv("CLF_CONFIG", config_path.c_str(), 1);
  std::vector<std::string> words = words_;
  if (!host_file.empty()) {
    // HYDRA_HOST_FILE would be a second list of hosts. The other makes srun warn, since mpiexec has
    // it start one proxy on each node.
    for (const char* name : {"HYDRA_HOST_FILE", "SLURM_NTASKS_PER_NODE"}) ::unsetenv(name);
    words.insert(words.begin() + 1, {"-f", host_file});
  }
  const std::vector<char*> arguments = exec_array(words);

  Child mpiexec = [&] {
    // Signals are held back until both processes know what to do with them.
    const BlockedSignals blocked;
    throw_if_interrupted();
    Child child(fork_mode, [&] {
      ::prctl(PR_SET_PDEATHSIG, SIGTERM);
      stop_deferring_signals();
      blocked.restore();
      ::execv(arguments[0], arguments.data());
      std::perror(arguments[0]);
      ::_exit(EXIT_FAILURE);
    });
    forward_signals_to(child.pid());
    return child;
  }();
  const int status = mpiexec.wait();
  forward_signals_to(0);
  // What mpiexec returns after a signal is a matter of timing, and may be 0.
  if (deferred_signal() != 0) return signal_status_base + deferred_signal();
  return status;
}

}  // namespace clf

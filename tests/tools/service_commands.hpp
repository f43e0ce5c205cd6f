// What the tests of `clf start`, `status` and `run` have in common.
#pragma once

#include <filesystem>

#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {

using Words = std::vector<std::string>;

inline Words clf_line(Words arguments) {
  arguments.insert(arguments.begin(), built("bin/clf"));
  return arguments;
}

inline Outcome clf(const Words& arguments, const RunOptions& options = {}) {
  return run(clf_line(arguments), options);
}

inline std::vector<int> pids(const Service& service) {
  std::vector<int> result;
  for (const Daemon& daemon : service.daemons()) result.push_back(daemon.pid);
  return result;
}

// Counted without the help of `clf`.
inline int processes_naming(const std::string& directory) {
  int count = 0;
  for (const auto& process : std::filesystem::directory_iterator("/proc")) {
    try {
      if (read_file(process.path() / "cmdline").find(directory) != std::string::npos) ++count;
    } catch (const std::runtime_error&) {
      // It is no process, or no longer.
    }
  }
  return count;
}

inline void store_greeting(const Service& service) {
  write_file(service.scratch() / "in", "hello");
  ASSERT_THAT(service.clf({"cp", service.scratch() / "in", "clf:/f"}), succeeds());
}

inline Outcome fetch_greeting(const Service& service) {
  return service.clf({"cp", "clf:/f", "/dev/stdout"});
}

}  // namespace clf::harness

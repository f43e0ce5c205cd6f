// Starts the checks of driver_ranks under mpiexec, against real daemons.
#pragma once

#include <gmock/gmock.h>

#include <atomic>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::harness {

using Counters = std::map<std::string, int64_t>;

// Runs the checks that match `filter` in an empty directory.
inline Outcome launch(const std::string& filter, MpiOptions options,
                      const std::string& program = "driver_ranks") {
  static std::atomic<int> launches = 0;
  const Scratch directory;
  options.directory = directory.path();
  options.environment["LAUNCH"] = std::to_string(++launches);
  return run_mpi(
      {mpi_program(program), "--gtest_brief=1", "--gtest_color=no", "--gtest_filter=" + filter},
      options);
}

inline void expect_pass(const std::string& filter, const MpiOptions& options) {
  const Outcome outcome = launch(filter, options);
  EXPECT_TRUE(outcome.ok()) << filter << ": " << outcome;
}

class Driver : public testing::Test {
 protected:
  explicit Driver(int servers = 2, int cache_managers = 0)
      : service(
            {.servers = servers, .settings = "reconnect = 1", .cache_managers = cache_managers}) {}

  MpiOptions on_service(Environment environment = {}, int ranks = 3) const {
    const std::vector<Daemon> daemons = service.daemons();
    environment["MANAGER"] = std::to_string(daemons[0].pid);
    environment["FIRST_SERVER"] = std::to_string(daemons[1].pid);
    environment["CLF"] = built("bin/clf");
    return {.ranks = ranks,
            .config_path = service.config_path(),
            .environment = std::move(environment)};
  }

  Environment hints_file(std::string_view text) const {
    write_file(service.scratch() / "hints", text);
    return {{"ROMIO_HINTS", service.scratch() / "hints"}};
  }

  // How much each daemon's counters grow in a launch: the manager first, then the I/O servers.
  std::vector<Counters> count(const std::string& filter, const MpiOptions& options) const {
    const std::vector<Daemon> before = service.daemons();
    expect_pass(filter, options);
    std::vector<Counters> growth;
    for (Daemon& daemon : service.daemons()) {
      for (auto& [name, value] : daemon.counters) value -= before[growth.size()].counters.at(name);
      growth.push_back(daemon.counters);
    }
    return growth;
  }

  Service service;
};

}  // namespace clf::harness

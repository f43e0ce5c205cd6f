// A real service for one test: daemons started by `clf start` in a scratch directory.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tests/harness/process.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::harness {

struct ServiceOptions {
  int servers = 2;
  std::string transport = "auto";
  Environment environment;  // For the daemons.
  std::string settings;     // Lines for clf.conf, such as "timeout = 2".
  int cache_managers = 0;
  std::string cache_memory;  // Of each, such as "4M". Empty for the default.
};

// One entry of `clf status --json`.
struct Daemon {
  std::string role;  // "metadata", "io" or "cache".
  int index = 0;
  int pid = 0;  // 0 if it is not running.
  std::string address;
  std::map<std::string, int64_t> counters;
  std::string error;  // Empty if it answered.
};

// Failures throw, with the command's output.
class Service {
 public:
  explicit Service(ServiceOptions options = {});
  ~Service();

  // Starts the daemons that are not running, with the data that they had.
  void start() const;
  void stop() const;
  // Ends a daemon with SIGKILL and waits until it is gone.
  static void kill(const Daemon& daemon);

  std::string data_directory() const { return scratch_ / "data"; }
  std::string config_path() const { return scratch_ / "data/clf.conf"; }
  // Room for the test's own local files.
  const Scratch& scratch() const { return scratch_; }

  // The metadata manager, then the I/O servers in order, then the cache managers in order.
  std::vector<Daemon> daemons() const;
  // The sum over all daemons that have this counter. Throws if none has.
  int64_t counter(const std::string& name) const;

  // Runs `clf ARGUMENTS...` with CLF_CONFIG naming this service.
  Outcome clf(std::vector<std::string> arguments, RunOptions options = {}) const;

 private:
  ServiceOptions options_;
  Scratch scratch_;
};

}  // namespace clf::harness

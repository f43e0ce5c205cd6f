// Runs a program to its end, or to a deadline, and keeps what it printed.
#pragma once

#include <chrono>
#include <iosfwd>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tests/harness/scratch.hpp"

namespace clf::harness {

// Changes to the test's own environment; std::nullopt removes a variable. Unless they are named
// here, UCX_TLS is "self,sm", CLF_CONFIG, ROMIO_HINTS and ROMIO_FSTYPE_FORCE are unset, and
// no batch job is seen.
using Environment = std::map<std::string, std::optional<std::string>>;

struct RunOptions {
  Environment environment;
  std::string directory;  // Empty: the test's own.
  std::chrono::seconds timeout{120};
};

struct Outcome {
  int status = 0;  // As a shell gives it: the exit status, or 128 plus the signal.
  bool timed_out = false;
  std::string out;
  std::string err;

  // For `ASSERT_TRUE(outcome.ok()) << outcome`.
  bool ok() const { return status == 0 && !timed_out; }
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// A program running in a process group of its own, with empty input. The group is ended at the
// deadline or on destruction. The program is looked up in PATH; one that is missing exits with 127.
class Process {
 public:
  explicit Process(const std::vector<std::string>& command, const RunOptions& options = {});
  ~Process();

  int pid() const { return pid_; }
  // Waits until the standard output holds `text`. False if the program or its time ended first.
  bool await_output(const std::string& text);
  Outcome wait();

 private:
  bool running();
  void end();

  Scratch captures_;
  std::chrono::steady_clock::time_point deadline_;
  int pid_ = 0;
  std::optional<int> status_;
};

Outcome run(const std::vector<std::string>& command, const RunOptions& options = {});

}  // namespace clf::harness

// A forked process that this one waits for.
#pragma once

#include <sys/types.h>

#include <functional>
#include <optional>

#include "base/descriptor.hpp"

namespace clf {

// At a time limit, Slurm may send SIGTERM to every descendant of the batch script. srun answers
// that signal by killing its step at once, and cannot be made to ignore it. So a program that is or
// runs srun is `detached`: its parent is an orphan, which reports to us and ends when we do.
enum class ForkMode { direct, detached };

// As a shell gives it: the exit status, or 128 plus the signal.
int shell_status(int wait_status);

class Child {
 public:
  // `exec_child` runs in the new process with all signals blocked, and must exec or exit.
  Child(ForkMode fork_mode, const std::function<void()>& exec_child);

  pid_t pid() const { return pid_; }
  // Its shell_status(). Nothing while it runs.
  std::optional<int> status();
  int wait();

 private:
  void collect(bool block);

  pid_t pid_ = 0;
  Descriptor from_parent_;  // If detached: carries the pid, then the wait status.
  std::optional<int> status_;
};

}  // namespace clf

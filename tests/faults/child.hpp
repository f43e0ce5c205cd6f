// A forked process, which ends with this object or with its parent.
#pragma once

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <exception>

#include "tests/faults/network.hpp"

namespace clf::faults {

class Child {
 public:
  template <typename Body>
  explicit Child(Body body) : pid_(checked(::fork(), "fork")) {
    if (pid_ != 0) return;
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
      body();
      ::_exit(0);
    } catch (const std::exception& error) {
      std::fprintf(stderr, "%s\n", error.what());
      ::_exit(1);
    }
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() {
    signal(SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }

  int pid() const { return pid_; }
  void signal(int number) const { ::kill(pid_, number); }
  // These leave the process to the destructor, so its id stays ours.
  bool ended() const { return await(WEXITED | WNOHANG).si_pid != 0; }
  // The signal or the exit status.
  int cause_of_end() const { return await(WEXITED).si_status; }
  void stop() const {
    signal(SIGSTOP);
    await(WEXITED | WSTOPPED);
  }

 private:
  siginfo_t await(int options) const {
    siginfo_t info{};
    ::waitid(P_PID, pid_, &info, options | WNOWAIT);
    return info;
  }

  int pid_;
};

}  // namespace clf::faults

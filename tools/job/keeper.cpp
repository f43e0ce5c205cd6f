#include "tools/job/keeper.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <climits>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <set>

#include "base/error.hpp"
#include "base/text.hpp"
#include "tools/hosts/slurm.hpp"
#include "tools/process/child.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/process/process_tree.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// A shell in the background may be just about to start a step.
constexpr auto step_gap = 500ms;
constexpr auto silent_wait = 2s;
constexpr auto relay_delay = 1s;  // The longest that `clf exec` is taken to need for a signal.
constexpr timespec poll_interval{.tv_nsec = 50'000'000};

// A launcher hands signals on to its ranks, and needs its helpers alive for that.
bool is_launcher(const Descendant& process) {
  return is_launcher_name(process.program) || process.program == "clf";
}

// A step may still write files, so it is waited for. A monitor of the service may never end.
bool is_step(const Descendant& process) {
  constexpr auto monitors = std::to_array<std::string_view>({"df", "ls", "stat", "status"});
  if (process.program == "clf") return std::ranges::count(monitors, process.first_argument()) == 0;
  return is_launcher(process) || process.has_loaded_mpi();
}

// The pipes through which the output of steps flows, to the end of each pipeline.
std::set<std::string> output_pipes(const std::vector<Descendant>& processes) {
  std::set<std::string> pipes;
  for (bool grew = true; std::exchange(grew, false);) {
    for (const Descendant& process : processes) {
      if (!pipes.contains(process.pipe_at(STDIN_FILENO)) && !is_step(process)) continue;
      for (const int stream : {STDOUT_FILENO, STDERR_FILENO}) {
        const std::string pipe = process.pipe_at(stream);
        if (!pipe.empty() && pipes.insert(pipe).second) grew = true;
      }
    }
  }
  return pipes;
}

void deliver(const Descendant& process, int number) {
  try {
    if (process.program == "srun" && signal_tasks_of(process.pid, number)) return;
  } catch (const Error& error) {
    report(error.within("cannot signal the tasks of srun, so srun itself gets the signal").what());
  }
  ::kill(process.pid, number);
}

class Keeper {
 public:
  explicit Keeper(pid_t command) : command_(command) {}

  int await_command() {
    while (!status_) take_signal(nullptr);
    return *status_;
  }

  // Other processes that the command has left are left alone, as a shell would.
  void await_steps() {
    if (!spared_pipes_.empty()) {
      await(is_step);
      for (const Descendant& process : processes()) {
        if (is_spared(process)) deliver(process, ending_);
      }
    }
    await([&](const Descendant& process) {
      return is_step(process) || (ending_ != 0 && !process.ignores(ending_));
    });
  }

 private:
  std::vector<Descendant> processes() const { return descendants(command_, is_launcher); }

  // If the tee of `mpiexec ... | tee log` ended first, SIGPIPE would cut the job's checkpoint
  // short.
  bool is_spared(const Descendant& process) const {
    return spared_pipes_.contains(process.pipe_at(STDIN_FILENO)) && !is_step(process);
  }

  void await(const std::function<bool(const Descendant&)>& is_awaited) {
    const Clock::time_point start = Clock::now();
    bool announced = false;
    for (Clock::time_point last_seen = start; Clock::now() < last_seen + step_gap;) {
      const std::vector<Descendant> left = processes();
      if (left.empty()) return;
      const auto step = std::ranges::find_if(left, is_awaited);
      if (step != left.end()) {
        last_seen = Clock::now();
        if (last_seen > start + silent_wait && !std::exchange(announced, true))
          report(fmt::format("the command has ended; waiting for its {} (process {})",
                             step->program, step->pid));
      }
      take_signal(&poll_interval);
    }
  }

  void take_signal(const timespec* timeout) {
    sigset_t awaited;
    ::sigemptyset(&awaited);
    ::sigaddset(&awaited, SIGCHLD);
    for (const int number : {SIGINT, SIGTERM, SIGQUIT, SIGUSR1}) {
      ::sigaddset(&awaited, number);
      ::sigaddset(&awaited, relayed(number));
    }
    const int taken = ::sigtimedwait(&awaited, nullptr, timeout);
    if (taken == SIGCHLD) reap();
    if (taken < 0 || taken == SIGCHLD) return;
    const bool is_relayed = taken >= relayed(0);
    const int number = is_relayed ? taken - relayed(0) : taken;
    if (number != SIGUSR1) ending_ = number;
    // A signal from the terminal or the batch system has reached the command's processes as well.
    if (!is_relayed) {
      if (number == SIGINT) interrupted_at_ = Clock::now();
      return;
    }
    if (number == SIGUSR1) {
      // It would end the programs that do not expect it, so a script has to pass it on.
      if (!status_) ::kill(command_, number);
      return;
    }
    const std::vector<Descendant> all = processes();
    spared_pipes_ = output_pipes(all);
    // A SIGINT that came both ways was sent to the process group, and a second would make mpiexec
    // abort. A SIGTERM may have been meant for clf's processes alone, and must not be missed.
    const bool group_has_it = number == SIGINT && Clock::now() < interrupted_at_ + relay_delay;
    for (const Descendant& process : all) {
      if (group_has_it && ::getpgid(process.pid) == ::getpgrp()) continue;
      if (!is_spared(process)) deliver(process, number);
    }
  }

  void reap() {
    int status = 0;
    for (pid_t ended = 0; (ended = ::waitpid(-1, &status, WNOHANG)) > 0;) {
      if (ended == command_ && !status_) status_ = shell_status(status);
    }
  }

  pid_t command_;
  std::optional<int> status_;
  Clock::time_point interrupted_at_;    // By a SIGINT that was not relayed.
  int ending_ = 0;                      // The last signal that asked the job to end.
  std::set<std::string> spared_pipes_;  // Their readers get that signal after the steps have ended.
};

}  // namespace

int keep(std::vector<std::string> words) {
  ::fcntl(static_cast<int>(parse_integer(words.front(), -1, INT_MAX)), F_SETFD, FD_CLOEXEC);
  words.erase(words.begin());
  // Steps whose script has ended come to us, and not to init.
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  const std::vector<char*> arguments = exec_array(words);
  const Child command(ForkMode::direct, [&] {
    ::prctl(PR_SET_PDEATHSIG, SIGTERM);
    sigset_t none;
    ::sigemptyset(&none);
    ::sigprocmask(SIG_SETMASK, &none, nullptr);
    ::execvp(arguments[0], arguments.data());
    std::perror(arguments[0]);
    ::_exit(EXIT_FAILURE);
  });
  Keeper keeper(command.pid());
  const int status = keeper.await_command();
  keeper.await_steps();
  return status;
}

}  // namespace clf

#include "tools/process/child.hpp"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>

#include "base/error.hpp"
#include "tools/process/pipe.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

bool receive(const Descriptor& pipe, int& value) {
  return TEMP_FAILURE_RETRY(::read(pipe.get(), &value, sizeof value)) == sizeof value;
}

void send_or_exit(int pipe, int value) {
  if (::write(pipe, &value, sizeof value) != sizeof value) ::_exit(EXIT_FAILURE);
}

// Runs in a detached program's parent, which reports the pid and then the wait status. It closes
// all descriptors but `report`, since other processes wait for end-of-file on our pipes.
[[noreturn]] void supervise(const std::function<void()>& exec_child, int report) {
  const pid_t program = ::fork();
  if (program == 0) exec_child();
  send_or_exit(report, program < 0 ? -errno : program);
  ::dup2(report, 0);
  ::closefrom(1);
  std::signal(SIGCHLD, [](int) {});
  sigset_t all_but_child;
  ::sigfillset(&all_but_child);
  ::sigdelset(&all_but_child, SIGCHLD);
  int status = 0;
  while (::waitpid(program, &status, WNOHANG) == 0) {
    pollfd reader_gone{.fd = 0};
    if (::ppoll(&reader_gone, 1, nullptr, &all_but_child) > 0) ::_exit(EXIT_SUCCESS);
  }
  send_or_exit(0, status);
  ::_exit(EXIT_SUCCESS);
}

}  // namespace

int shell_status(int wait_status) {
  return WIFSIGNALED(wait_status) ? signal_status_base + WTERMSIG(wait_status)
                                  : WEXITSTATUS(wait_status);
}

Child::Child(ForkMode fork_mode, const std::function<void()>& exec_child) {
  constexpr auto action = "cannot start a process";
  const BlockedSignals blocked;
  Descriptor report;
  if (fork_mode == ForkMode::detached) {
    Pipe pipe(action);
    from_parent_ = std::move(pipe.reader);
    report = std::move(pipe.writer);
  }
  pid_ = ::fork();
  if (pid_ < 0) throw system_error(action, errno);
  if (pid_ == 0) {
    if (!report) exec_child();
    if (::fork() == 0) supervise(exec_child, report.get());
    ::_exit(EXIT_SUCCESS);
  }
  if (!report) return;
  report = Descriptor();
  ::waitpid(pid_, nullptr, 0);
  if (!receive(from_parent_, pid_)) throw system_error(action, EAGAIN);
  if (pid_ < 0) throw system_error(action, -pid_);
}

void Child::collect(bool block) {
  int status = SIGKILL;  // The result if a detached program's report is lost.
  if (from_parent_) {
    pollfd readable{.fd = from_parent_.get(), .events = POLLIN};
    if (!block && ::poll(&readable, 1, 0) <= 0) return;
    receive(from_parent_, status);
  } else if (TEMP_FAILURE_RETRY(::waitpid(pid_, &status, block ? 0 : WNOHANG)) == 0) {
    return;
  }
  status_ = shell_status(status);
}

std::optional<int> Child::status() {
  if (!status_) collect(false);
  return status_;
}

int Child::wait() {
  if (!status_) collect(true);
  return *status_;
}

}  // namespace clf

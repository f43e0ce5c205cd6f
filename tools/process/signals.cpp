#include "tools/process/signals.hpp"

#include <atomic>
#include <cerrno>
#include <ctime>

#include "base/error.hpp"

namespace clf {
namespace {

std::atomic<int> noted_signal = 0;
std::atomic<time_t> noted_at = 0;
std::atomic<bool> forwarding = false;
std::atomic<pid_t> receiver = 0;
std::atomic<bool> relaying = false;

void end_by(int number) {
  std::signal(number, SIG_DFL);
  std::raise(number);
}

void forward(int number, siginfo_t* info, void* /*context*/) {
  // A Ctrl-C has reached the job already, and a second one would make mpiexec abort.
  const bool typed = info->si_code == SI_KERNEL && number != SIGHUP;
  const int saved_errno = errno;
  // mpiexec dies of SIGHUP without waiting for its ranks.
  const int sent = number == SIGHUP ? SIGTERM : number;
  if (const pid_t job = receiver; job > 0 && !typed) ::kill(job, relaying ? relayed(sent) : sent);
  errno = saved_errno;
}

void note(int number, siginfo_t* info, void* context) {
  if (noted_signal.exchange(number) == 0) noted_at = std::time(nullptr);
  if (!forwarding && std::time(nullptr) > noted_at + 1) end_by(number);
  forward(number, info, context);
}

// Without SA_RESTART, so that a read from a terminal or a pipe returns.
void handle(int number, void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action {};
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO;
  ::sigaction(number, &action, nullptr);
}

}  // namespace

void defer_signals() {
  for (const int number : {SIGINT, SIGTERM, SIGQUIT}) handle(number, note);
  // nohup ignores SIGHUP for us and for the job.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) handle(SIGHUP, note);
  // Unlike SIG_IGN, a handler is not inherited by the job.
  for (const int number : {SIGPIPE, SIGXFSZ}) handle(number, [](int, siginfo_t*, void*) {});
  std::signal(SIGCHLD, SIG_DFL);
}

void stop_deferring_signals() {
  for (const int number : {SIGINT, SIGTERM, SIGQUIT}) std::signal(number, SIG_DFL);
}

int deferred_signal() {
  return noted_signal;
}

void throw_if_interrupted() {
  if (noted_signal != 0) throw Error(Code::io, "interrupted");
}

void raise_deferred_signal() {
  if (noted_signal != 0) end_by(noted_signal);
}

void forward_signals_to(pid_t job, Forwarding how) {
  forwarding = true;
  receiver = 0;
  relaying = how == Forwarding::relayed;
  receiver = job;
  handle(SIGUSR1, forward);
  // SIGUSR2 is dropped, since mpiexec would die of it instead of passing it on.
  handle(SIGUSR2, [](int, siginfo_t*, void*) {});
}

void ignore_termination() {
  for (const int number : {SIGTERM, SIGHUP, SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
  noted_signal = 0;
}

}  // namespace clf

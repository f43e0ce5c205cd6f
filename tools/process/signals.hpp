// Lets a command clean up before a signal ends it, and hands signals on to a job.
#pragma once

#include <sys/types.h>

#include <csignal>

#include "base/blocked_signals.hpp"

namespace clf {

// A shell adds it to the number of the signal that ended a program.
inline constexpr int signal_status_base = 128;

// From now on SIGINT, SIGTERM, SIGHUP and SIGQUIT are only noted, and a broken pipe is an error of
// the write. A signal that is repeated after a second or more ends the process at once.
void defer_signals();
// For the child of a fork, in which a noted signal would be lost.
void stop_deferring_signals();

// The signal that was noted, or 0.
int deferred_signal();
void throw_if_interrupted();
// Ends the process by the noted signal, if there is one.
void raise_deferred_signal();

// The real-time signal that stands for a forwarded one. Unlike that, it is not merged with the same
// signal from another sender.
inline int relayed(int number) {
  return SIGRTMIN + number;
}

enum class Forwarding { plain, relayed };
// Forwards the deferred signals and SIGUSR1 to `job`; with 0, to nobody. After the first call a
// repeated signal no longer ends the process, which may have a service to stop.
void forward_signals_to(pid_t job, Forwarding how = Forwarding::plain);

// For saving a job's results: forgets the signals so far, and ignores SIGTERM and SIGHUP, which a
// batch system may send several times before SIGKILL. SIGINT and SIGQUIT are still noted.
void ignore_termination();

}  // namespace clf

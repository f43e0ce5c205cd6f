// Holds back signals from the calling thread for a while. A thread that is started meanwhile
// inherits the mask, and so leaves the program's signals to the program's own threads.
#pragma once

#include <pthread.h>

#include <boost/core/noncopyable.hpp>
#include <csignal>
#include <initializer_list>

namespace clf {

class BlockedSignals : boost::noncopyable {
 public:
  // A fault goes to the thread that caused it, and bypasses its handler if it is blocked. So a
  // thread that touches the program's memory leaves those signals open.
  enum class Faults { blocked, open };

  explicit BlockedSignals(Faults faults = Faults::blocked) {
    sigset_t signals;
    sigfillset(&signals);
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
      if (faults == Faults::open) sigdelset(&signals, fault);
    }
    pthread_sigmask(SIG_BLOCK, &signals, &before_);
  }
  ~BlockedSignals() { restore(); }

  // For the child of a fork, which runs no destructor.
  void restore() const { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace clf

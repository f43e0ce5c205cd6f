// A daemon serves thousands of connections on a few threads, so code that waits must give up its
// thread. Every wait in clf therefore goes through the *task* that runs it: a fiber of a daemon's
// event loop, or else the thread itself.
//
// A fiber may go on in another thread after any wait, and locking a Mutex is one. So no pointer to
// a thread-local variable may be kept across a wait.
#pragma once

#include <poll.h>

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <span>

namespace clf {

using Deadline = std::chrono::steady_clock::time_point;

// The time `timeout` from now, or the latest time if that is beyond the clock's range.
Deadline deadline_after(std::chrono::milliseconds timeout);

// Sleeps until one of the events or a hang-up. False if the deadline passed.
bool poll_until(std::span<pollfd> descriptors, Deadline deadline);

void sleep_for(std::chrono::milliseconds duration);

// This class waits by blocking the thread, and a fiber overrides that.
class Task : boost::noncopyable {
 public:
  virtual ~Task() = default;

  // The fiber that the caller runs in, or null.
  static Task* fiber();

  // Returns after a wake(), even one that came first, or at the deadline, or for no reason.
  virtual void sleep(Deadline deadline);
  // From any thread.
  virtual void wake();
  // As poll_until().
  virtual bool poll(std::span<pollfd> descriptors, Deadline deadline);

  // Sets fiber() for a while. With null, a fiber stays in its thread, which its waits then block.
  class Scope : boost::noncopyable {
   public:
    explicit Scope(Task* fiber);
    ~Scope();

   private:
    Task* outer_;
  };

 protected:
  // Whether it was woken.
  bool block_thread(Deadline deadline);

  std::mutex mutex_;
  std::condition_variable wakeup_;
  bool woken_ = false;
};

}  // namespace clf

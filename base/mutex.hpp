// A mutex and a condition variable for threads and fibers alike (see base/task.hpp), whose use
// clang checks. `scripts/lint` fails where a GUARDED_BY field is touched, or a REQUIRES function is
// called, without the lock. A lambda needs a REQUIRES of its own.
#pragma once

#include <atomic>
#include <chrono>
#include <mutex>

#include "base/wait_queue.hpp"

#ifdef __clang__
#define CLF_THREAD_SAFETY(...) __attribute__((__VA_ARGS__))
#else
#define CLF_THREAD_SAFETY(...)
#endif

#define GUARDED_BY(mutex) CLF_THREAD_SAFETY(guarded_by(mutex))
#define REQUIRES(...) CLF_THREAD_SAFETY(requires_capability(__VA_ARGS__))

namespace clf {

// A Mutex without the annotations. It may be unlocked in another thread than it was locked in.
class BareMutex {
 public:
  void lock() {
    State expected = State::free;
    if (!state_.compare_exchange_strong(expected, State::held)) lock_contended();
  }
  void unlock() {
    State expected = State::held;
    if (!state_.compare_exchange_strong(expected, State::free)) unlock_contended();
  }

 private:
  enum class State { free, held, contended };

  void lock_contended();
  void unlock_contended();

  std::atomic<State> state_ = State::free;
  WaitQueue waiters_;
};

// Locked only through a MutexLock.
class CLF_THREAD_SAFETY(capability("mutex")) Mutex {
  friend class MutexLock;
  BareMutex mutex_;
};

using BareLock = std::unique_lock<BareMutex>;

class CLF_THREAD_SAFETY(scoped_lockable) MutexLock : public BareLock {
 public:
  explicit MutexLock(Mutex& mutex) CLF_THREAD_SAFETY(acquire_capability(mutex))
      : unique_lock(mutex.mutex_) {}
  ~MutexLock() CLF_THREAD_SAFETY(release_capability()) = default;

  void lock() CLF_THREAD_SAFETY(acquire_capability()) { unique_lock::lock(); }
  void unlock() CLF_THREAD_SAFETY(release_capability()) { unique_lock::unlock(); }
};

// Runs `action` with `lock` unlocked, and locks again however that ends. It is for a function that
// is handed its lock, whose unlock() the analysis cannot follow.
template <typename Action>
auto while_unlocked(BareLock& lock, Action action) {
  struct Relock {
    BareLock& held;
    ~Relock() { held.lock(); }
  };
  lock.unlock();
  const Relock relock{lock};
  return action();
}

// As std::condition_variable, but it must outlive every wait.
class Condition {
 public:
  void notify_one();
  void notify_all();

  // False if the deadline passed.
  bool wait_until(BareLock& lock, Deadline deadline);
  bool wait_for(BareLock& lock, Deadline::duration timeout) {
    return wait_until(lock, Deadline::clock::now() + timeout);
  }
  void wait(BareLock& lock) { wait_until(lock, Deadline::max()); }

  // These wait until `holds` returns true, and return its last result.
  template <typename Predicate>
  bool wait_until(BareLock& lock, Deadline deadline, Predicate holds)
      CLF_THREAD_SAFETY(no_thread_safety_analysis) {
    while (!holds()) {
      if (!wait_until(lock, deadline)) return holds();
    }
    return true;
  }
  template <typename Predicate>
  bool wait_for(BareLock& lock, Deadline::duration timeout, Predicate holds) {
    return wait_until(lock, Deadline::clock::now() + timeout, holds);
  }
  template <typename Predicate>
  void wait(BareLock& lock, Predicate holds) {
    wait_until(lock, Deadline::max(), holds);
  }

 private:
  WaitQueue waiters_;
};

}  // namespace clf

// A mutex whose use clang checks. `scripts/lint` fails where a GUARDED_BY field is touched, or a
// REQUIRES function is called, without the lock. A lambda needs a REQUIRES of its own.
#pragma once

#include <mutex>

#ifdef __clang__
#define CLF_THREAD_SAFETY(...) __attribute__((__VA_ARGS__))
#else
#define CLF_THREAD_SAFETY(...)
#endif

#define GUARDED_BY(mutex) CLF_THREAD_SAFETY(guarded_by(mutex))
#define REQUIRES(...) CLF_THREAD_SAFETY(requires_capability(__VA_ARGS__))

namespace clf {

// Locked only through a MutexLock.
class CLF_THREAD_SAFETY(capability("mutex")) Mutex {
  friend class MutexLock;
  std::mutex mutex_;
};

// A std::condition_variable can wait with it.
class CLF_THREAD_SAFETY(scoped_lockable) MutexLock : public std::unique_lock<std::mutex> {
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
auto while_unlocked(std::unique_lock<std::mutex>& lock, Action action) {
  struct Relock {
    std::unique_lock<std::mutex>& held;
    ~Relock() { held.lock(); }
  };
  lock.unlock();
  const Relock relock{lock};
  return action();
}

}  // namespace clf

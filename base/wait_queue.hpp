// The tasks that wait for a Mutex or a Condition, in the order of their arrival.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <mutex>

#include "base/task.hpp"

namespace clf {

class WaitQueue : boost::noncopyable {
 public:
  constexpr WaitQueue() = default;
  // Whoever gets a Mutex may destroy it while its last holder is still waking a waiter.
  ~WaitQueue() { const std::lock_guard waker_has_left(guard_); }

  // The other functions need this lock, under which the caller decides whether to wait or wake.
  using Lock = std::unique_lock<std::mutex>;
  Lock lock() { return Lock(guard_); }

  // False if the deadline passed.
  bool wait(Lock& lock, Deadline deadline);
  // False if nobody waits.
  bool wake_one(const Lock& lock);

 private:
  struct Waiter;

  void remove(const Waiter& waiter);

  std::mutex guard_;
  Waiter* first_ = nullptr;
  Waiter* last_ = nullptr;
};

}  // namespace clf

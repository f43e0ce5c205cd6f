#include "base/mutex.hpp"

namespace clf {

// A waiter that is woken competes with newcomers, as with the C library's mutex. Handing it the
// mutex would keep that locked until the waiter runs.
void BareMutex::lock_contended() {
  WaitQueue::Lock queue = waiters_.lock();
  while (state_.exchange(State::contended) != State::free) waiters_.wait(queue, Deadline::max());
}

void BareMutex::unlock_contended() {
  const WaitQueue::Lock queue = waiters_.lock();
  state_ = State::free;
  waiters_.wake_one(queue);
}

void Condition::notify_one() {
  waiters_.wake_one(waiters_.lock());
}

void Condition::notify_all() {
  const WaitQueue::Lock queue = waiters_.lock();
  while (waiters_.wake_one(queue)) {
  }
}

bool Condition::wait_until(BareLock& lock, Deadline deadline) {
  WaitQueue::Lock queue = waiters_.lock();
  lock.unlock();
  const bool notified = waiters_.wait(queue, deadline);
  queue.unlock();
  lock.lock();
  return notified;
}

}  // namespace clf

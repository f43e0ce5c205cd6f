#include "base/wait_queue.hpp"

namespace clf {

// It lives on its task's stack. The list is not a library's, so that a static Mutex needs no
// constructor to run.
struct WaitQueue::Waiter {
  Task& task;
  Waiter* previous;
  Waiter* next = nullptr;
  bool woken = false;
};

void WaitQueue::remove(const Waiter& waiter) {
  (waiter.previous != nullptr ? waiter.previous->next : first_) = waiter.next;
  (waiter.next != nullptr ? waiter.next->previous : last_) = waiter.previous;
}

bool WaitQueue::wait(Lock& lock, Deadline deadline) {
  Task thread;
  Task* const fiber = Task::fiber();
  Waiter waiter{fiber != nullptr ? *fiber : thread, last_};
  (last_ != nullptr ? last_->next : first_) = &waiter;
  last_ = &waiter;
  while (!waiter.woken && Deadline::clock::now() < deadline) {
    lock.unlock();
    waiter.task.sleep(deadline);
    lock.lock();
  }
  if (!waiter.woken) remove(waiter);
  return waiter.woken;
}

bool WaitQueue::wake_one(const Lock& /*lock*/) {
  Waiter* const waiter = first_;
  if (waiter == nullptr) return false;
  remove(*waiter);
  waiter->woken = true;
  waiter->task.wake();
  return true;
}

}  // namespace clf

#include "base/task.hpp"

#include <algorithm>
#include <utility>

#include "base/error.hpp"

namespace clf {
namespace {

using Clock = Deadline::clock;

thread_local Task* running_fiber = nullptr;

}  // namespace

Deadline deadline_after(std::chrono::milliseconds timeout) {
  const Deadline now = Clock::now();
  const auto range = std::chrono::floor<std::chrono::milliseconds>(Deadline::max() - now);
  return timeout < range ? now + timeout : Deadline::max();
}

bool poll_until(std::span<pollfd> descriptors, Deadline deadline) {
  Task* const fiber = Task::fiber();
  return fiber != nullptr ? fiber->poll(descriptors, deadline) : Task().poll(descriptors, deadline);
}

void sleep_for(std::chrono::milliseconds duration) {
  poll_until({}, deadline_after(duration));
}

// Never inlined, so that no caller keeps the address of the variable.
[[gnu::noinline]] Task* Task::fiber() {
  return running_fiber;
}

Task::Scope::Scope(Task* fiber) : outer_(std::exchange(running_fiber, fiber)) {}

Task::Scope::~Scope() {
  running_fiber = outer_;
}

bool Task::block_thread(Deadline deadline) {
  std::unique_lock lock(mutex_);
  const auto woken = [this] { return woken_; };
  if (deadline == Deadline::max()) {
    wakeup_.wait(lock, woken);
  } else {
    wakeup_.wait_until(lock, deadline, woken);
  }
  return std::exchange(woken_, false);
}

void Task::sleep(Deadline deadline) {
  block_thread(deadline);
}

void Task::wake() {
  {
    const std::lock_guard lock(mutex_);
    woken_ = true;
  }
  wakeup_.notify_one();
}

bool Task::poll(std::span<pollfd> descriptors, Deadline deadline) {
  while (true) {
    const Deadline now = Clock::now();
    const int64_t left = std::chrono::nanoseconds(std::max(deadline, now) - now).count();
    const timespec timeout{left / std::nano::den, left % std::nano::den};
    const int ready = ::ppoll(descriptors.data(), descriptors.size(), &timeout, nullptr);
    if (ready >= 0) return ready > 0;
    if (errno != EINTR) throw system_error("cannot wait for a connection", errno);
  }
}

}  // namespace clf

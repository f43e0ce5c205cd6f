#include "base/budget.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace clf {
namespace {

using Clock = std::chrono::steady_clock;

// How often a waiter looks for clients that have gone or are overdue.
constexpr std::chrono::milliseconds check_interval{200};
// In a long queue those behind the first look less often, or the looking would fill a processor.
constexpr std::chrono::milliseconds check_interval_per_waiter{1};

}  // namespace

int64_t Budget::used() const {
  const MutexLock lock(mutex_);
  return total_ - free_;
}

int64_t Budget::waits() const {
  const MutexLock lock(mutex_);
  return waits_;
}

// Drops clients that have stalled past the grace, the oldest first, until `wanted` would fit.
void Budget::drop_overdue(int64_t wanted) {
  const auto now = Clock::now();
  for (Stall& stall : stalls_) {
    if (wanted <= free_ || now - stall.since < grace_) return;
    if (stall.drop_client) std::exchange(stall.drop_client, nullptr)();
    wanted -= stall.size;
  }
}

void Budget::wake_first() {
  if (!waiters_.empty()) waiters_.front().notify_one();
}

Budget::Reservation::Reservation(Reservation&& other) noexcept
    : budget_(other.budget_),
      size_(std::exchange(other.size_, 0)),
      stall_(std::exchange(other.stall_, std::nullopt)) {}

Budget::Reservation& Budget::Reservation::operator=(Reservation&& other) noexcept {
  std::swap(budget_, other.budget_);
  std::swap(size_, other.size_);
  std::swap(stall_, other.stall_);
  return *this;
}

bool Budget::Reservation::try_resize(int64_t size) {
  if (size == size_) return true;
  const MutexLock lock(budget_->mutex_);
  if (size > size_ && (size - size_ > budget_->free_ || !budget_->waiters_.empty())) return false;
  budget_->free_ += std::exchange(size_, size) - size;
  budget_->wake_first();
  return true;
}

void Budget::Reservation::acquire(int64_t size, const std::function<bool()>& give_up) {
  release();
  Budget& budget = *budget_;
  size = std::min(size, budget.total_);
  if (try_resize(size)) return;

  MutexLock lock(budget.mutex_);
  ++budget.waits_;
  const auto place = budget.waiters_.emplace(budget.waiters_.end());
  const auto granted = [&]() REQUIRES(budget.mutex_) {
    return place == budget.waiters_.begin() && size <= budget.free_;
  };
  const auto next_check = [&]() REQUIRES(budget.mutex_) {
    const auto for_all = check_interval_per_waiter * std::ssize(budget.waiters_);
    return give_up ? deadline_after(std::max(check_interval, for_all)) : Deadline::max();
  };
  for (Deadline check = next_check(); !granted();) {
    if (Clock::now() >= check) {
      if (give_up()) break;
      check = next_check();
    }
    const bool first = place == budget.waiters_.begin();
    if (first) budget.drop_overdue(size);
    place->wait_until(lock, first ? std::min(check, deadline_after(check_interval)) : check);
  }
  if (granted()) budget.free_ -= size_ = size;
  budget.waiters_.erase(place);
  budget.wake_first();
  if (size_ == 0) throw Error(Code::unreachable, "the client has gone");
}

void Budget::Reservation::release() {
  resume();
  try_resize(0);
}

void Budget::Reservation::await_client(std::function<void()> drop_client) {
  if (size_ == 0 || stall_) return;
  const MutexLock lock(budget_->mutex_);
  stall_ = budget_->stalls_.insert(budget_->stalls_.end(),
                                   {size_, Clock::now(), std::move(drop_client)});
}

void Budget::Reservation::resume() {
  if (!stall_) return;
  const MutexLock lock(budget_->mutex_);
  budget_->stalls_.erase(*stall_);
  stall_.reset();
}

}  // namespace clf

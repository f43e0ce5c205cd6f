#include "storage_service/access/interval_locks.hpp"

#include <algorithm>

namespace clf {
namespace {

// Claims that take more work than this to tell apart simply take turns.
constexpr int64_t conflict_budget = 512;

bool conflict(const IntervalClaim& a, const IntervalClaim& b) {
  if (!a.exclusive && !b.exclusive) return false;
  const auto common = intersect(a.bytes, b.bytes, {0, max_offset}, conflict_budget);
  return !common || !common->empty();
}

}  // namespace

IntervalLocks::Guard::Guard(IntervalLocks& locks, const IntervalClaim& claim) : locks_(locks) {
  Queue fresh(1);
  entry_ = fresh.begin();
  entry_->claim = claim;
  entry_->last_progress = std::chrono::steady_clock::now();
  const MutexLock lock(locks.mutex_);
  for (const Entry& earlier : locks.queue_) {
    if (conflict(earlier.claim, claim)) entry_->behind.push_back(earlier.number);
  }
  entry_->number = ++locks.claims_;
  entry_->waits_for = entry_->behind.size();
  locks.queue_.splice(locks.queue_.end(), fresh);
}

bool IntervalLocks::Guard::granted() const {
  const MutexLock lock(locks_.mutex_);
  return entry_->waits_for == 0;
}

bool IntervalLocks::Guard::await() {
  MutexLock lock(locks_.mutex_);
  const auto first = [&] { return entry_->waits_for == 0; };
  if (entry_->granted.wait_for(lock, locks_.timeout_ / 4, first)) return true;
  if (std::chrono::steady_clock::now() - entry_->last_progress < locks_.timeout_) return false;
  throw Error(Code::timed_out, "another rank has kept a shared interval locked for too long");
}

IntervalLocks::Guard::~Guard() {
  const MutexLock lock(locks_.mutex_);
  for (auto later = std::next(entry_); later != locks_.queue_.end(); ++later) {
    if (!std::ranges::binary_search(later->behind, entry_->number)) continue;
    later->last_progress = std::chrono::steady_clock::now();
    if (--later->waits_for > 0) continue;
    later->behind = std::vector<uint64_t>();
    later->granted.notify_one();
  }
  locks_.queue_.erase(entry_);
}

}  // namespace clf

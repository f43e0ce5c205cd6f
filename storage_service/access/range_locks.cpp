#include "storage_service/access/range_locks.hpp"

#include "base/error.hpp"

namespace clf {

bool RangeLocks::may_grant(Queue::const_iterator entry) const {
  // Those who wait may be waiting for the owner's claim, which ends only after its other requests.
  const bool has_claim = claim_owners_.contains(entry->owner);
  bool earlier = true;
  for (auto other = queue_.begin(); other != queue_.end(); ++other) {
    earlier = earlier && other != entry;
    const bool own_claim = entry->purpose == Purpose::write && other->purpose == Purpose::claim &&
                           other->owner == entry->owner;
    const bool ahead = other->granted ? !own_claim : earlier && !has_claim;
    if (ahead && other->range.overlaps(entry->range)) return false;
  }
  return true;
}

bool RangeLocks::has_claim(uint64_t owner) const {
  const MutexLock lock(mutex_);
  return claim_owners_.contains(owner);
}

void RangeLocks::grant(Entry& entry) {
  entry.granted = true;
  entry.wake.notify_one();
  if (entry.purpose != Purpose::claim) return;
  claim_owners_.insert(entry.owner);
  grant_waiting({0, max_offset});  // Its owner's writes now pass.
}

// Wakes only those that get their lock, since all ranks of a job may be waiting.
void RangeLocks::grant_waiting(Range freed) {
  for (auto entry = queue_.begin(); entry != queue_.end(); ++entry) {
    if (!entry->granted && entry->range.overlaps(freed) && may_grant(entry)) grant(*entry);
  }
}

RangeLocks::Guard::Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner,
                         std::optional<std::chrono::milliseconds> timeout)
    : locks_(locks) {
  MutexLock lock(locks.mutex_);
  entry_ = locks.queue_.emplace(locks.queue_.end());
  entry_->range = range;
  entry_->purpose = purpose;
  entry_->owner = owner;
  if (locks.may_grant(entry_)) locks.grant(*entry_);
  if (entry_->wake.wait_for(lock, timeout.value_or(locks.timeout_),
                            [this] { return entry_->granted; }))
    return;
  locks.leave(entry_);
  throw Error(Code::timed_out, "another client has kept these bytes locked for too long");
}

RangeLocks::Guard::~Guard() {
  const MutexLock lock(locks_.mutex_);
  locks_.leave(entry_);
}

void RangeLocks::leave(Queue::iterator entry) {
  if (entry->granted && entry->purpose == Purpose::claim)
    claim_owners_.erase(claim_owners_.find(entry->owner));
  const Range freed = entry->range;
  queue_.erase(entry);
  grant_waiting(freed);
}

}  // namespace clf

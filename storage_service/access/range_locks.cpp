#include "storage_service/access/range_locks.hpp"

#include <algorithm>

#include "base/error.hpp"

namespace clf {

bool RangeLocks::may_grant(Queue::const_iterator entry) const {
  // Those who wait may be waiting for the owner's claim, which ends only after its other requests.
  const bool has_claim = std::ranges::any_of(queue_, [&](const Entry& other) {
    return other.granted && other.purpose == Purpose::claim && other.owner == entry->owner;
  });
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

RangeLocks::Guard::Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner)
    : locks_(locks) {
  MutexLock lock(locks.mutex_);
  entry_ = locks.queue_.insert(locks.queue_.end(), {range, purpose, owner});
  entry_->granted = locks.changed_.wait_for(
      lock, locks.timeout_, [&]() REQUIRES(locks.mutex_) { return locks.may_grant(entry_); });
  if (entry_->granted) {
    if (purpose == Purpose::claim) locks.changed_.notify_all();  // Its owner's writes now pass.
    return;
  }
  locks.leave(entry_);
  throw Error(Code::timed_out, "another client has kept these bytes locked for too long");
}

RangeLocks::Guard::~Guard() {
  const MutexLock lock(locks_.mutex_);
  locks_.leave(entry_);
}

void RangeLocks::leave(Queue::iterator entry) {
  queue_.erase(entry);
  changed_.notify_all();
}

}  // namespace clf

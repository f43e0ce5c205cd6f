#include "storage_service/io_server/range_locks.hpp"

#include <algorithm>

#include "falls_core/error.hpp"

namespace clf {

RangeLocks::Guard::Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner)
    : locks_(locks) {
  const auto conflicts = [&](const Held& held) {
    const bool own_claim =
        purpose == Purpose::write && held.purpose == Purpose::claim && held.owner == owner;
    return held.range.overlaps(range) && !own_claim;
  };
  std::unique_lock lock(locks.mutex_);
  if (!locks.released_.wait_for(lock, locks.patience_,
                                [&] { return std::ranges::none_of(locks.held_, conflicts); })) {
    throw Error(Code::timed_out, "another client has kept these bytes locked for too long");
  }
  held_ = locks.held_.insert(locks.held_.end(), {range, purpose, owner});
}

RangeLocks::Guard::~Guard() {
  const std::lock_guard lock(locks_.mutex_);
  locks_.held_.erase(held_);
  locks_.released_.notify_all();
}

}  // namespace clf

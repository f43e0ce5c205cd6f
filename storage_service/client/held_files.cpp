#include "storage_service/client/held_files.hpp"

#include <utility>

namespace clf {

std::unique_lock<std::mutex> HeldFiles::lock_own() {
  std::unique_lock lock(mutex_);
  if (const pid_t process = ::getpid(); std::exchange(process_, process) != process) holds_.clear();
  return lock;
}

LinkPool::Lease HeldFiles::reach_manager() {
  LinkPool::Lease manager = clf::reach_manager(*links_, config_path_);
  if (const uint64_t lost = links_->lost_manager_links(); lost != lost_links_at_renewal_) {
    renew(*manager);
    lost_links_at_renewal_ = lost;
  }
  return manager;
}

void HeldFiles::renew(Link& manager) {
  const auto lock = lock_own();
  ++renewals_;
  RenewHoldsRequest request{.mount = mount_};
  for (const auto& [hold, held] : holds_) request.holds.push_back(held);
  if (!request.holds.empty()) manager.call(request);
}

template <typename Request>
void HeldFiles::tell_manager(const Request& request) {
  try {
    reach_manager()->call(request);
  } catch (const std::exception&) {
    return;
  }
}

std::shared_ptr<void> HeldFiles::add(const HeldFile& held, uint64_t renewals) {
  auto lock = lock_own();
  holds_[held.hold] = held;
  const bool missed_renewal = renewals != renewals_;
  lock.unlock();
  std::shared_ptr<void> holding(
      this, [self = shared_from_this(), hold = held.hold](void*) { self->release(hold); });
  if (missed_renewal) tell_manager(RenewHoldsRequest{{}, {held}, mount_});
  return holding;
}

void HeldFiles::follow(uint64_t hold, uint64_t file) {
  const auto lock = lock_own();
  if (const auto found = holds_.find(hold); found != holds_.end()) found->second.file = file;
}

void HeldFiles::release(uint64_t hold) {
  auto lock = lock_own();
  const auto found = holds_.find(hold);
  if (found == holds_.end()) return;
  const HeldFile held = found->second;
  holds_.erase(found);
  lock.unlock();
  tell_manager(ReleaseRequest{{}, hold, held.writes ? held.file : 0, mount_});
}

void HeldFiles::announce(uint64_t file) {
  tell_manager(AnnounceRequest{{}, file, mount_});
}

}  // namespace clf

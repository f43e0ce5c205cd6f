#include "storage_service/client/held_files.hpp"

#include <algorithm>
#include <utility>

namespace clf {

std::map<uint64_t, HeldFile>& HeldFiles::own_holds() {
  if (const pid_t process = ::getpid(); std::exchange(process_, process) != process) holds_.clear();
  return holds_;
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
  const MutexLock lock(mutex_);
  ++renewals_;
  RenewHoldsRequest request{.mount = mount_};
  for (const auto& [hold, held] : own_holds()) request.holds.push_back(held);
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
  MutexLock lock(mutex_);
  own_holds()[held.hold] = held;
  const bool missed_renewal = renewals != renewals_;
  lock.unlock();
  std::shared_ptr<void> holding(
      this, [self = shared_from_this(), hold = held.hold](void*) { self->release(hold); });
  if (missed_renewal) tell_manager(RenewHoldsRequest{{}, {held}, mount_});
  return holding;
}

void HeldFiles::follow(uint64_t hold, uint64_t file) {
  const MutexLock lock(mutex_);
  if (const auto found = own_holds().find(hold); found != holds_.end()) found->second.file = file;
}

bool HeldFiles::writes(uint64_t file) {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(own_holds(), [=](const auto& each) {
    return each.second.file == file && each.second.writes;
  });
}

void HeldFiles::release(uint64_t hold) {
  MutexLock lock(mutex_);
  const auto ended = own_holds().extract(hold);
  lock.unlock();
  if (!ended) return;
  const HeldFile& held = ended.mapped();
  tell_manager(ReleaseRequest{{}, hold, held.writes ? held.file : 0, mount_});
}

void HeldFiles::announce(uint64_t file) {
  tell_manager(AnnounceRequest{{}, file, mount_});
}

}  // namespace clf

#include "storage_service/backing/drained_copies.hpp"

#include <algorithm>

namespace clf {
namespace {

constexpr size_t max_copies = 64;

}  // namespace

void DrainedCopies::add(const StripeSet& stripes, std::shared_ptr<DiskFile> file,
                        int64_t max_bytes) {
  drop(stripes);
  const int64_t bytes = file->state().stored_bytes;
  Copies evicted;
  const MutexLock lock(mutex_);
  copies_.push_back({stripes, std::move(file), bytes});
  int64_t total = 0;
  for (const Copy& copy : copies_) total += copy.bytes;
  while (copies_.size() > max_copies || (total > max_bytes && copies_.size() > 1)) {
    total -= copies_.front().bytes;
    evicted.splice(evicted.end(), copies_, copies_.begin());
  }
}

// find() tells a later write by the file's modification time, which then becomes `changed_ns` or
// later. So a file that has such a time already, as where times are whole seconds, keeps no copy.
void DrainedCopies::confirm(const StripeSet& stripes, const std::optional<RealIdentity>& identity) {
  if (!identity || identity->modified_ns >= identity->changed_ns) return drop(stripes);
  const MutexLock lock(mutex_);
  const auto found = std::ranges::find(copies_, stripes, &Copy::stripes);
  if (found != copies_.end()) found->identity = identity;
}

std::shared_ptr<DiskFile> DrainedCopies::find(const StripeSet& stripes, RealStripes& real) {
  MutexLock lock(mutex_);
  const auto found = std::ranges::find(copies_, stripes, &Copy::stripes);
  if (found == copies_.end() || !found->identity) return nullptr;
  const RealIdentity drained = *found->identity;
  std::shared_ptr<DiskFile> copy = found->file;
  lock.unlock();
  const DiskFile::State now = real.whole_state();
  if (now.size == drained.size && now.modified_ns == drained.modified_ns) return copy;
  drop(stripes);
  return nullptr;
}

void DrainedCopies::drop(const StripeSet& stripes) {
  Copies dropped;
  const MutexLock lock(mutex_);
  const auto found = std::ranges::find(copies_, stripes, &Copy::stripes);
  if (found != copies_.end()) dropped.splice(dropped.end(), copies_, found);
}

void DrainedCopies::drop_all_of(uint64_t inode) {
  Copies dropped;
  const MutexLock lock(mutex_);
  for (auto next = copies_.begin(); next != copies_.end();) {
    if (const auto copy = next++; copy->stripes.inode == inode)
      dropped.splice(dropped.end(), copies_, copy);
  }
}

bool DrainedCopies::evict_oldest() {
  Copies evicted;
  const MutexLock lock(mutex_);
  if (copies_.empty()) return false;
  evicted.splice(evicted.end(), copies_, copies_.begin());
  return true;
}

}  // namespace clf

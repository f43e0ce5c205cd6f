#include "rdma_transport/verbs/pin_cache.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <utility>

#include "rdma_transport/verbs/pinned_buffer.hpp"

namespace clf {
namespace {

// A device has room for only so many regions, and MPI needs some of them.
constexpr size_t max_cached_regions = 8192;
constexpr size_t max_uncacheable = 16;

// Whether a registration failed for want of locked memory. Where libibverbs guards against forks,
// an unmapped hole gives ENOMEM too.
bool is_limit(int cause, void* start, size_t size) {
  return (cause == ENOMEM || cause == EAGAIN || cause == EPERM) &&
         msync(start, size, MS_ASYNC) == 0;
}

}  // namespace

bool PinCache::enable() {
  const MutexLock lock(mutex_);
  if (!std::exchange(started_, true)) {
    try {
      watch_ = &UnmapWatch::start();
    } catch (const Error&) {
      return false;  // The bytes are right without a cache, and `clf doctor` gives the cause.
    }
  }
  return watch_ != nullptr;
}

void PinCache::forget_changed_memory() {
  if (watch_ == nullptr) return;
  for (const AddressRange range : watch_->take_changes()) cached_.drop_overlapping(range);
}

RegionPtr PinCache::find(uintptr_t address, bool writable) {
  const MutexLock lock(mutex_);
  forget_changed_memory();
  const RegionPtr region = cached_.find(address, writable);
  if (!region) return nullptr;
  const auto covered = [&](AddressRange part) REQUIRES(mutex_) { return watch_->covers(part); };
  if (!std::ranges::all_of(region->watched, covered)) cached_.drop_overlapping(region->pages);
  // Only now are all earlier changes known to have been reported.
  forget_changed_memory();
  return cached_.find(address, writable) == region ? region : nullptr;
}

bool PinCache::is_uncacheable(AddressRange pages) {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(uncacheable_, [&](AddressRange old) { return pages.contains(old); });
}

AddressRanges PinCache::watch(AddressRange pages) {
  AddressRanges watched = watch_->watch(pages);
  std::erase_if(uncacheable_, [&](AddressRange old) { return pages.contains(old); });
  if (watched.empty()) uncacheable_.push_back(pages);
  if (uncacheable_.size() > max_uncacheable) uncacheable_.pop_front();
  return watched;
}

// The pages are watched before they are pinned, and the lock is held throughout, so any change that
// makes the registration stale is seen after that has entered the cache, and drops it.
PinCache::Outcome PinCache::pin(AddressRange pages, bool writable, int64_t cache_limit,
                                const std::function<bool()>& has_gaps, ClientCounts& counts) {
  const MutexLock lock(mutex_);
  AddressRanges watched;
  if (watch_ != nullptr && pages.size() <= cache_limit) watched = watch(pages);
  forget_changed_memory();
  // No program discards a buffer while it is in a transfer, but another thread may be discarding a
  // gap, whose old pages would then be cached.
  const bool keep = !watched.empty() && !(watch_->was_discarded(pages) && has_gaps());

  void* start = Memory{pages.lower}.address(0);
  const unsigned access = writable ? IBV_ACCESS_LOCAL_WRITE : 0;
  Owned<ibv_mr> registered;
  while (!(registered = register_payload_memory(domain_, start, pages.size(), access))) {
    ++counts[ClientCount::failed_registrations];
    if (!is_limit(errno, start, pages.size())) return {};
    if (!cached_.drop_idle(pages.size())) return {.at_limit = true};
  }
  ++counts[ClientCount::registrations];
  const uint32_t key = registered->lkey;
  auto region = std::make_shared<const Region>(
      Region{pages, writable, key, std::move(registered), std::move(watched)});
  if (keep) {
    cached_.add(region);
    while (cached_.bytes() > cache_limit || cached_.count() > max_cached_regions)
      cached_.drop_oldest();
  }
  return {std::move(region)};
}

bool PinCache::evict(int64_t bytes) {
  const MutexLock lock(mutex_);
  return cached_.drop_idle(bytes);
}

}  // namespace clf

#include "rdma_transport/verbs/pin_cache.hpp"

#include <sys/mman.h>

#include "rdma_transport/verbs/handles.hpp"

namespace clf {
namespace {

// Devices have room for only so many, and MPI needs its share.
constexpr size_t max_kept_regions = 8192;

// Where libibverbs guards against forks, a hole gives ENOMEM too.
bool is_limit(int cause, void* start, size_t size) {
  return (cause == ENOMEM || cause == EAGAIN || cause == EPERM) &&
         msync(start, size, MS_ASYNC) == 0;
}

}  // namespace

void PinCache::forget_changed_memory() {
  for (const AddressRange range : watch_.take_changes()) kept_.drop_overlapping(range);
}

RegionPtr PinCache::find(uintptr_t address, bool writable) {
  const std::lock_guard lock(mutex_);
  forget_changed_memory();
  return kept_.find(address, writable);
}

// The lock is held throughout, so that no change is taken between registering and keeping.
PinCache::Outcome PinCache::pin(AddressRange pages, bool writable, int64_t cache_limit,
                                ClientCounts& counts) {
  const std::lock_guard lock(mutex_);
  forget_changed_memory();
  void* start = Memory{pages.lower}.address(0);
  const unsigned access = writable ? IBV_ACCESS_LOCAL_WRITE : 0;
  ibv_mr* registered = nullptr;
  while ((registered = ibv_reg_mr(&domain_, start, pages.size(), access)) == nullptr) {
    ++counts[ClientCount::failed_registrations];
    if (!is_limit(errno, start, pages.size())) return {};
    if (!kept_.drop_idle(pages.size())) return {.at_limit = true};
  }
  ++counts[ClientCount::registrations];
  auto region = std::make_shared<const Region>(
      Region{pages, writable, registered->lkey, Owned<ibv_mr>(registered)});
  if (pages.size() <= cache_limit) {
    kept_.add(region);
    while (kept_.bytes() > cache_limit || kept_.count() > max_kept_regions) kept_.drop_oldest();
  }
  return {std::move(region)};
}

bool PinCache::evict(int64_t bytes) {
  const std::lock_guard lock(mutex_);
  return kept_.drop_idle(bytes);
}

}  // namespace clf

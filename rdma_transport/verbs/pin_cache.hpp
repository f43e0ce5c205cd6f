// Registers a client's memory with one device, and keeps the registrations for later accesses
// where UnmapWatch can tell when they go stale.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>

#include "base/mutex.hpp"
#include "rdma_transport/rdma_handles.hpp"
#include "rdma_transport/traffic.hpp"
#include "rdma_transport/verbs/region_set.hpp"
#include "rdma_transport/verbs/unmap_watch.hpp"

namespace clf {

// Safe to use from many threads.
class PinCache {
 public:
  explicit PinCache(ibv_pd& domain) : domain_(domain) {}

  // Starts the watch at the first call. False, and nothing is cached, if there can be none.
  bool enable();

  // A cached region that holds the address and still has the pages that are mapped there, or null.
  RegionPtr find(uintptr_t address, bool writable);

  // Whether pin() has lately found some of the pages to be of a kind that is not cached. Other
  // memory may have taken their place since.
  bool is_uncacheable(AddressRange pages);

  struct Outcome {
    RegionPtr region;       // Null if it failed.
    bool at_limit = false;  // It failed for want of locked memory, and not for what is mapped.
  };
  // Registers the pages, and evicts what it must to stay within the locked-memory limit. Afterwards
  // the cache keeps at most `cache_limit` bytes. `has_gaps` tells whether any of the pages hold
  // nothing of the buffer.
  Outcome pin(AddressRange pages, bool writable, int64_t cache_limit,
              const std::function<bool()>& has_gaps, ClientCounts& counts);

  // Releases idle regions of about that many bytes. False if there are none.
  bool evict(int64_t bytes);

 private:
  void forget_changed_memory() REQUIRES(mutex_);
  AddressRanges watch(AddressRange pages) REQUIRES(mutex_);

  ibv_pd& domain_;
  Mutex mutex_;
  bool started_ GUARDED_BY(mutex_) = false;
  UnmapWatch* watch_ GUARDED_BY(mutex_) = nullptr;
  RegionSet cached_ GUARDED_BY(mutex_);
  std::deque<AddressRange> uncacheable_ GUARDED_BY(mutex_);  // The latest unwatchable ranges.
};

}  // namespace clf

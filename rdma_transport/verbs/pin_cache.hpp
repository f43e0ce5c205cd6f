// Registers a client's memory with one device, and keeps the registrations for later accesses.
#pragma once

#include <cstdint>
#include <mutex>

#include "rdma_transport/traffic.hpp"
#include "rdma_transport/verbs/region_set.hpp"
#include "rdma_transport/verbs/unmap_watch.hpp"

struct ibv_pd;  // NOLINT(readability-identifier-naming)

namespace clf {

// Safe to use from many threads.
class PinCache {
 public:
  explicit PinCache(ibv_pd& domain) : domain_(domain) {}

  // A kept region that holds the address and still has the pages that are mapped there, or null.
  RegionPtr find(uintptr_t address, bool writable);

  struct Outcome {
    RegionPtr region;       // Null if it failed.
    bool at_limit = false;  // It failed for want of locked memory, and not for what is mapped.
  };
  // Evicts what it must to stay within the locked-memory limit. Afterwards the cache keeps at most
  // `cache_limit` bytes, which must be 0 unless UnmapWatch::works().
  Outcome pin(AddressRange pages, bool writable, int64_t cache_limit, ClientCounts& counts);

  // Releases idle regions of about that many bytes. False if there are none.
  bool evict(int64_t bytes);

 private:
  void forget_changed_memory();

  ibv_pd& domain_;
  std::mutex mutex_;
  UnmapWatch watch_;
  RegionSet kept_;
};

}  // namespace clf

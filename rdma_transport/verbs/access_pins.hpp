// Optimistic group registration of the buffer of one access.
//
// Buffers are grouped by the cost model, and a group is registered, gaps and all, when a payload
// first needs it. If that fails, a few buffers are registered singly; for many, the kernel is asked
// what is really mapped.
#pragma once

#include <cstdint>
#include <optional>

#include "rdma_transport/verbs/costs.hpp"
#include "rdma_transport/verbs/pin_cache.hpp"

namespace clf {

// The regions of one access, which stay registered until it is destroyed. For one thread at a time.
class AccessPins {
 public:
  struct Policy {
    RdmaCosts costs;
    bool grouped = true;      // Otherwise each buffer is registered singly.
    int64_t cache_limit = 0;  // As for PinCache::pin.
    int64_t max_region = 0;
  };

  AccessPins(PinCache& cache, const Policy& policy, Memory memory, bool writable)
      : cache_(cache), policy_(policy), memory_(std::move(memory)), writable_(writable) {}

  bool serves(const PinCache& cache, bool writable) const {
    return &cache == &cache_ && writable == writable_;
  }

  // The part of the cost of registering that falls to `payload`, a part of the access.
  double cost_for(const Memory& payload);

  // The region for an address in the buffer. Null if it cannot be registered and must be packed.
  // Throws Code::invalid_argument if it is not mapped for the access.
  RegionPtr region_at(uintptr_t address, ClientCounts& counts);

 private:
  const AddressRanges& groups();
  AddressRanges buffers_in(AddressRange pages);
  AddressRange group_at(uintptr_t address);
  bool pin(AddressRange pages, ClientCounts& counts);
  void pin_in_parts(AddressRange group, ClientCounts& counts);
  void pin_singly(const AddressRanges& buffers, ClientCounts& counts);
  void give_up(const AddressRanges& buffers);

  PinCache& cache_;
  Policy policy_;
  Memory memory_;
  bool writable_;

  // Each is worked out when it is first needed.
  std::optional<AddressRanges> groups_;
  std::optional<AddressRanges> buffers_;
  std::optional<double> cost_per_byte_;

  RegionSet held_;
  bool given_up_ = false;
};

}  // namespace clf

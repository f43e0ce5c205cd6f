// Registered ranges of a client's memory, found by address.
#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <utility>

#include "rdma_transport/verbs/page_groups.hpp"

namespace clf {

// One registration. It has no remote access, since the gaps between buffers hold other data.
struct Region {
  AddressRange pages;
  bool writable = false;
  uint32_t key = 0;
  std::shared_ptr<void> registration;
  AddressRanges watched;  // What UnmapWatch::watch returned for it, if it is cached.
};

// A region stays registered while anyone holds it.
using RegionPtr = std::shared_ptr<const Region>;

// Regions may overlap, as those of neighbouring buffers do.
class RegionSet {
 public:
  int64_t bytes() const { return bytes_; }
  size_t count() const { return by_age_.size(); }

  // A region that holds the address and allows the access, or null. This counts as a use of it.
  RegionPtr find(uintptr_t address, bool writable);
  // Also drops the regions that the new one covers.
  void add(RegionPtr region);
  void drop_overlapping(AddressRange range);
  // Drops the least recently used.
  void drop_oldest();
  // Drops the least recently used that nobody else holds, until `wanted` bytes are free. False if
  // there was none.
  bool drop_idle(int64_t wanted);

 private:
  using Ages = std::list<RegionPtr>;

  Ages::iterator drop(Ages::iterator region);
  template <typename Filter>
  void drop_overlapping(AddressRange range, bool writable, Filter filter);

  Ages by_age_;  // The least recently used first.
  // By access and start. No region lies within another of its kind, so their ends ascend too.
  std::map<std::pair<bool, uintptr_t>, Ages::iterator> by_address_;
  int64_t bytes_ = 0;
};

}  // namespace clf

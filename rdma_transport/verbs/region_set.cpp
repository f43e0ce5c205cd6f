#include "rdma_transport/verbs/region_set.hpp"

namespace clf {

RegionPtr RegionSet::find(uintptr_t address, bool writable) {
  RegionPtr best;
  for (const bool kind : {true, false}) {
    auto entry = by_address_.upper_bound({kind, address});
    if ((writable && !kind) || entry == by_address_.begin()) continue;
    const RegionPtr& region = *(--entry)->second;
    if (region->writable != kind || !region->pages.holds(address)) continue;
    if (best && best->pages.upper >= region->pages.upper) continue;
    by_age_.splice(by_age_.end(), by_age_, entry->second);
    best = region;
  }
  return best;
}

void RegionSet::add(RegionPtr region) {
  const AddressRange pages = region->pages;
  const RegionPtr known = find(pages.lower, region->writable);
  if (known && known->pages.upper >= pages.upper) return;
  const auto within = [&](AddressRange other) { return pages.contains(other); };
  drop_overlapping(pages, false, within);
  if (region->writable) drop_overlapping(pages, true, within);
  const std::pair key(region->writable, pages.lower);
  by_address_.emplace(key, by_age_.insert(by_age_.end(), std::move(region)));
  bytes_ += pages.size();
}

template <typename Filter>
void RegionSet::drop_overlapping(AddressRange range, bool writable, Filter filter) {
  for (auto next = by_address_.lower_bound({writable, range.upper}); next != by_address_.begin();) {
    const auto entry = std::prev(next);
    const Region& region = **entry->second;
    if (region.writable != writable || region.pages.upper <= range.lower) return;
    if (filter(region.pages)) {
      drop(entry->second);
    } else {
      next = entry;
    }
  }
}

void RegionSet::drop_overlapping(AddressRange range) {
  for (const bool writable : {false, true})
    drop_overlapping(range, writable, [](AddressRange) { return true; });
}

void RegionSet::drop_oldest() {
  drop(by_age_.begin());
}

bool RegionSet::drop_idle(int64_t wanted) {
  const int64_t before = bytes_;
  for (auto region = by_age_.begin(); region != by_age_.end() && before - bytes_ < wanted;)
    region = region->use_count() == 1 ? drop(region) : std::next(region);
  return bytes_ < before;
}

RegionSet::Ages::iterator RegionSet::drop(Ages::iterator region) {
  by_address_.erase({(*region)->writable, (*region)->pages.lower});
  bytes_ -= (*region)->pages.size();
  return by_age_.erase(region);
}

}  // namespace clf

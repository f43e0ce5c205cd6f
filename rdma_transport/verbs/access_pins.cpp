#include "rdma_transport/verbs/access_pins.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>

#include "base/error.hpp"
#include "base/warning.hpp"
#include "rdma_transport/process.hpp"

namespace clf {
namespace {

// Up to this many buffers cost less to register singly than reading the list of mappings does.
constexpr size_t few_buffers = 8;
// A huge group is registered in parts, so that its first bytes travel before its last are pinned.
constexpr int64_t max_group_size = int64_t{256} << 20;
// Programs use their buffers again, so a registration that is kept is charged to several accesses.
constexpr double expected_uses = 8;

void warn_of_limit_once(int64_t wanted) {
  static std::atomic_flag warned;
  if (warned.test_and_set()) return;
  const auto limit = locked_memory_limit();
  const std::string cause =
      limit ? fmt::format("the locked-memory limit is {} KiB (raise `ulimit -l`)", *limit >> 10)
            : "the device or the kernel has no room";
  warn(fmt::format("cannot register {} KiB for RDMA, so data is copied instead: {}", wanted >> 10,
                   cause));
}

void require_mapped(const AddressRanges& buffers, const AddressRanges& mappings) {
  if (mappings.empty()) return;
  for (const AddressRange buffer : buffers) {
    if (clip(mappings, buffer) != AddressRanges{buffer})
      throw Error(Code::invalid_argument, "the buffer is not in valid memory");
  }
}

}  // namespace

const AddressRanges& AccessPins::groups() {
  if (!groups_) {
    groups_ =
        policy_.grouped ? group_pages(memory_, policy_.costs.gap_pages()) : buffer_pages(memory_);
  }
  return *groups_;
}

AddressRanges AccessPins::buffers_in(AddressRange pages) {
  if (!buffers_) buffers_ = buffer_pages(memory_);
  return clip(*buffers_, pages);
}

double AccessPins::cost_for(const Memory& payload) {
  const uintptr_t first = payload.base + payload.layout.lower();
  if (held_.find(first, writable_) || (policy_.cache_limit > 0 && cache_.find(first, writable_)))
    return 0;
  if (!cost_per_byte_) {
    int64_t bytes = 0;
    for (const AddressRange group : groups()) bytes += group.size();
    const bool cached = bytes <= policy_.cache_limit && !cache_.is_uncacheable(groups().front());
    const double uses = cached ? expected_uses : 1;
    cost_per_byte_ = policy_.costs.registration(bytes / page_size(), std::ssize(groups())) / uses /
                     static_cast<double>(memory_.size());
  }
  return *cost_per_byte_ * static_cast<double>(payload.size());
}

RegionPtr AccessPins::region_at(uintptr_t address, ClientCounts& counts) {
  if (RegionPtr region = held_.find(address, writable_)) return region;
  if (RegionPtr region = policy_.cache_limit > 0 ? cache_.find(address, writable_) : nullptr) {
    ++counts[ClientCount::cache_hits];
    held_.add(region);
    return region;
  }
  if (given_up_) return nullptr;
  const AddressRange group = group_at(address);
  if (!pin(group, counts) && !given_up_) pin_in_parts(group, counts);
  return held_.find(address, writable_);
}

AddressRange AccessPins::group_at(uintptr_t address) {
  const auto group = std::ranges::upper_bound(groups(), address, {}, &AddressRange::upper);
  if (group == groups().end() || !group->holds(address))
    throw Error(Code::invalid_argument, "a payload lies outside the buffer of its access");
  const uintptr_t most = std::min(max_group_size, policy_.max_region / page_size() * page_size());
  const uintptr_t lower = address - (address - group->lower) % most;
  return {lower, std::min(lower + most, group->upper)};
}

bool AccessPins::pin(AddressRange pages, ClientCounts& counts) {
  const auto has_gaps = [&] { return buffers_in(pages) != AddressRanges{pages}; };
  PinCache::Outcome outcome = cache_.pin(pages, writable_, policy_.cache_limit, has_gaps, counts);
  if (outcome.at_limit) {
    given_up_ = true;
    warn_of_limit_once(pages.size());
  }
  if (!outcome.region) return false;
  held_.add(std::move(outcome.region));
  return true;
}

void AccessPins::pin_in_parts(AddressRange group, ClientCounts& counts) {
  const AddressRanges buffers = buffers_in(group);
  if (buffers == AddressRanges{group}) return give_up(buffers);
  const AddressRanges mappings =
      buffers.size() > few_buffers ? accessible_memory(writable_) : AddressRanges();
  if (mappings.empty()) return pin_singly(buffers, counts);

  require_mapped(buffers, mappings);
  for (const AddressRange part : group_by_mapping(buffers, mappings)) {
    // A gap may be mapped and still refuse to be pinned, as a device's memory does.
    if (!given_up_ && (part == group || !pin(part, counts)))
      pin_singly(clip(buffers, part), counts);
  }
}

void AccessPins::pin_singly(const AddressRanges& buffers, ClientCounts& counts) {
  if (given_up_) return;
  if (!std::ranges::all_of(buffers, [&](AddressRange buffer) { return pin(buffer, counts); }))
    give_up(buffers);
}

// Memory that cannot be pinned can still be copied, unless it is not there at all.
void AccessPins::give_up(const AddressRanges& buffers) {
  given_up_ = true;
  require_mapped(buffers, accessible_memory(writable_));
}

}  // namespace clf

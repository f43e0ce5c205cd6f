#include "rdma_transport/verbs/work_list.hpp"

#include <algorithm>

#include "falls_core/cursor.hpp"

namespace clf {
namespace {

// Adds as much as the last request or a new one takes, and returns how much that was.
int64_t append(WorkList& list, WorkList::Limits limits, uintptr_t address, int64_t length,
               uint32_t key) {
  const auto continues_last = [&] {
    const ibv_sge& last = list.elements.back();
    return last.lkey == key && last.addr + last.length == address;
  };
  if (list.requests.empty()) {
    list.requests.emplace_back();
  } else if (const WorkList::Request last = list.requests.back();
             last.bytes == limits.bytes ||
             (last.elements == limits.elements && !continues_last())) {
    list.requests.push_back({list.elements.size(), 0, last.index + last.bytes, 0});
  }
  WorkList::Request& request = list.requests.back();
  if (request.elements == 0 || !continues_last()) {
    list.elements.push_back({address, 0, key});
    ++request.elements;
  }
  const int64_t taken = std::min(length, limits.bytes - request.bytes);
  list.elements.back().length += static_cast<uint32_t>(taken);
  request.bytes += taken;
  return taken;
}

}  // namespace

bool WorkList::overlaps() const {
  std::vector<ibv_sge> sorted = elements;
  std::ranges::sort(sorted, {}, &ibv_sge::addr);
  return std::ranges::adjacent_find(sorted, [](const ibv_sge& left, const ibv_sge& right) {
           return left.addr + left.length > right.addr;
         }) != sorted.end();
}

std::optional<WorkList> make_work_list(const Memory& payload, WorkList::Limits limits,
                                       const std::function<RegionPtr(uintptr_t)>& region_at) {
  WorkList list;
  bool failed = false;
  for_each_piece(Cursor(payload.layout), [&](int64_t offset, int64_t length) {
    const uintptr_t end = payload.base + offset + length;
    for (uintptr_t address = end - length; address < end && !failed;) {
      if (list.regions.empty() || !list.regions.back()->pages.holds(address)) {
        failed = !list.regions.emplace_back(region_at(address));
        if (failed) return;
      }
      const Region& region = *list.regions.back();
      const AddressRange part{address, std::min(end, region.pages.upper)};
      address += append(list, limits, address, part.size(), region.key);
    }
  });
  if (failed) return std::nullopt;
  return list;
}

}  // namespace clf

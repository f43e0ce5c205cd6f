// The gather or scatter lists that move one payload in place.
#pragma once

#include <infiniband/verbs.h>

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "rdma_transport/verbs/region_set.hpp"

namespace clf {

struct WorkList {
  struct Limits {
    int elements = 0;  // Of one request.
    int64_t bytes = 0;
  };
  // Consecutive elements, which are contiguous in the staging area.
  struct Request {
    size_t first_element = 0;
    int elements = 0;
    int64_t index = 0;  // Of its first byte in the payload.
    int64_t bytes = 0;
  };

  std::vector<ibv_sge> elements;
  std::vector<Request> requests;
  std::vector<RegionPtr> regions;  // Those that the elements lie in.

  // Whether it names a byte twice. A device fills such a list in no certain order.
  bool overlaps() const;
};

// Walks the layout once. Pieces are joined where they touch, and split at the limits and at the
// ends of regions. Nothing if `region_at` returns null for any address.
std::optional<WorkList> make_work_list(const Memory& payload, WorkList::Limits limits,
                                       const std::function<RegionPtr(uintptr_t)>& region_at);

}  // namespace clf

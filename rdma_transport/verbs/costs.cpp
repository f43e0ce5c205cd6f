#include "rdma_transport/verbs/costs.hpp"

#include <algorithm>

namespace clf {

int64_t RdmaCosts::gap_pages() const {
  // The upper bound also limits the memory that registering a gap may make resident.
  constexpr double least = 4;
  constexpr double most = 256;
  return static_cast<int64_t>(per_page > 0 ? std::clamp(per_call / per_page, least, most) : most);
}

bool RdmaCosts::prefers_gather(int64_t bytes, int64_t pieces, double registration_cost) const {
  if (bytes < small_payload || bytes / pieces < tiny_piece) return false;
  if (bytes / pieces >= large_piece) return true;
  const auto count = static_cast<double>(pieces);
  return per_element * count + registration_cost <=
         per_copied_byte * static_cast<double>(bytes) + per_copied_piece * count;
}

}  // namespace clf

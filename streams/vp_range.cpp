#include "streams/vp_range.hpp"

#include "streams/format.hpp"

namespace clf::streams {

int64_t count_vps(const std::vector<int64_t>& extents) {
  if (extents.empty() || extents.size() > max_dimensions) {
    fail(Code::invalid_argument, "a shape needs 1 to {} extents, not {}", max_dimensions,
         extents.size());
  }
  int64_t vps = 1;
  for (const int64_t extent : extents) {
    if (extent < 1) fail(Code::invalid_argument, "the extent {} is not positive", extent);
    if (extent > max_vps / vps) fail(Code::invalid_argument, "a shape has at most 2^48 VPs");
    vps *= extent;
  }
  return vps;
}

VpRange divide_vps(ErrorPropagatingGroup& group, int64_t vps, std::optional<int64_t> local_count) {
  const int64_t even = vps / group.size() + (group.rank() < vps % group.size() ? 1 : 0);
  VpRange vp_range{.count = local_count.value_or(even)};
  int64_t sum = 0;
  int rank = 0;
  for (const int64_t count : group.gather(vp_range.count)) {
    if (rank++ == group.rank()) vp_range.first = sum;
    vp_range.max_count = std::max(vp_range.max_count, count);
    sum = std::min(max_size, sum + std::min(max_size, count));
  }
  if (sum != vps) {
    fail(Code::wrong_shape, "{}: the ranks' local counts add up to {}, but the shape has {} VPs",
         group.name(), sum, vps);
  }
  return vp_range;
}

}  // namespace clf::streams

#include "streams/share.hpp"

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

Share divide(Group& group, int64_t vps, std::optional<int64_t> local_count) {
  const int64_t even = vps / group.size() + (group.rank() < vps % group.size() ? 1 : 0);
  Share share{.count = local_count.value_or(even)};
  int64_t sum = 0;
  int rank = 0;
  for (const auto [count] : group.gather<1>({share.count})) {
    if (rank++ == group.rank()) share.first = sum;
    share.largest = std::max(share.largest, count);
    sum = std::min(max_size, sum + std::min(max_size, count));
  }
  if (sum != vps) {
    fail(Code::wrong_shape, "{}: the ranks' local counts add up to {}, but the shape has {} VPs",
         group.name(), sum, vps);
  }
  return share;
}

}  // namespace clf::streams

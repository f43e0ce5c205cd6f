// How the VPs are divided among the ranks: each has one range of them.
#pragma once

#include "streams/error_propagation.hpp"

namespace clf::streams {

struct VpRange {
  bool has(int64_t vp) const { return vp >= first && vp - first < count; }

  int64_t first = 0;
  int64_t count = 0;
  int64_t max_count = 0;  // Over all ranks.
};

// The product of `extents`. Throws unless they are a valid shape.
int64_t count_vps(const std::vector<int64_t>& extents);

// Collective. Throws on all ranks if their counts do not fit `vps`.
VpRange divide_vps(ErrorPropagatingGroup& group, int64_t vps, std::optional<int64_t> local_count);

}  // namespace clf::streams

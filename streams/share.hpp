// The run of VPs that one rank has.
#pragma once

#include <cstdint>

#include "streams/group.hpp"

namespace clf::streams {

struct Share {
  bool has(int64_t vp) const { return vp >= first && vp - first < count; }

  int64_t first = 0;
  int64_t count = 0;
  int64_t largest = 0;  // The greatest count of any rank.
};

// The product of `extents`. Throws unless they are a valid shape.
int64_t count_vps(const std::vector<int64_t>& extents);

// Collective. Throws on all ranks if their counts do not fit `vps`.
Share divide(Group& group, int64_t vps, std::optional<int64_t> local_count);

}  // namespace clf::streams

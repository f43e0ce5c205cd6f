// What the servers must know of an access in order to merge it with those of other ranks.
#pragma once

#include <vector>

#include "base/ids.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

// Marks an access as one rank's part of a collective, which the servers then merge. All but `rank`
// is the same on every rank. Wrong values cost time, never bytes.
struct Collective {
  uint64_t id = 0;  // Not 0, and different for each collective call.
  int32_t rank = 0;
  // For each subfile, how many ranks access it: the sum of their File::subfiles_touched.
  std::vector<int32_t> members;
  int64_t window_size = default_window_size;
  // Instead of `members`, where the ranks cannot talk beforehand: their number. Each must then
  // report to every server, also to one that it has nothing for.
  int32_t expected_everywhere = 0;
  bool opportunistic = false;

  // For an independent access, which the servers then merge with others that they are serving. It
  // must hold no lock on a range.
  static Collective independent(int64_t window_size) {
    return {.rank = static_cast<int32_t>(random_id() >> 33),
            .window_size = window_size,
            .opportunistic = true};
  }
};

}  // namespace clf

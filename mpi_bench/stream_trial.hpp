// One repetition of the streams experiment: every virtual processor (VP) writes 64 doubles, one at
// a time, and reads them back.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "base/page_aligned.hpp"
#include "mpi_bench/memory.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

inline constexpr int64_t doubles_per_vp = 64;

enum class Way { plain, nb, cb, ib, ib_masked, ib_staggered, ib_elemental };

struct WayInfo {
  Way way;
  std::string_view name;
  Way baseline;
  std::string_view definition;
};

// In the order of Way.
inline constexpr auto all_ways = std::to_array<WayInfo>({
    {Way::plain, "plain", Way::plain, "NB's accesses as collective MPI-IO calls, without streams"},
    {Way::nb, "NB", Way::plain, "a parallel call for each array of doubles"},
    {Way::cb, "CB", Way::nb, "the same, with each double a field of a 16-byte struct"},
    {Way::ib, "IB", Way::nb, "as NB, after VP 0 has moved its first double by an elemental call"},
    {Way::ib_masked, "IB masked", Way::nb,
     "two calls for each array, for random halves of the VPs"},
    {Way::ib_staggered, "IB staggered", Way::nb,
     "each VP starts at a random call, so neighbours are out of step"},
    {Way::ib_elemental, "IB elemental", Way::nb, "an elemental call for each double, VP by VP"},
});

// The greatest values of any rank.
struct StreamPhase {
  double open_seconds = 0;
  double seconds = 0;  // From barrier to barrier, from the first access through close.
  std::optional<int64_t> peak_memory;
};

struct StreamTrialResult {
  StreamPhase write;
  StreamPhase read;
};

// This rank's data. All of it is collective.
class StreamExperiment {
 public:
  StreamExperiment(Group& group, int64_t vps);

  // Writes a new file, reads it back, verifies every byte and the mode, and removes the file. With
  // a ledger, memory is measured, and that spoils the times.
  StreamTrialResult run(const Contender& contender, Way way, MemoryLedger* ledger);

 private:
  class Trial;

  Group& group_;
  int64_t vps_;
  int64_t first_;
  int64_t count_;
  PageAligned<double> values_;
  std::vector<std::vector<uint8_t>> halves_;  // For each step a random mask, then its opposite.
  std::vector<std::vector<uint8_t>>
      started_;  // For each call, the VPs between their first double and their last.
  uint64_t trials_ = 0;
};

}  // namespace clf::bench

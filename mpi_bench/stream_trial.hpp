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

enum class Variant { plain, nb, cb, ib, ib_masked, ib_staggered, ib_elemental };

struct VariantInfo {
  Variant variant;
  std::string_view name;
  Variant baseline;
  std::string_view definition;
};

// In the order of Variant.
inline constexpr auto all_variants = std::to_array<VariantInfo>({
    {Variant::plain, "plain", Variant::plain,
     "NB's accesses as collective MPI-IO calls, without streams"},
    {Variant::nb, "NB", Variant::plain, "a parallel call for each array of doubles"},
    {Variant::cb, "CB", Variant::nb, "the same, with each double a field of a 16-byte struct"},
    {Variant::ib, "IB", Variant::nb,
     "as NB, after VP 0 has moved its first double by an elemental call"},
    {Variant::ib_masked, "IB masked", Variant::nb,
     "two calls for each array, for random halves of the VPs"},
    {Variant::ib_staggered, "IB staggered", Variant::nb,
     "each VP starts at a random call, so neighbours are out of step"},
    {Variant::ib_elemental, "IB elemental", Variant::nb,
     "an elemental call for each double, VP by VP"},
});

// Each figure is the maximum over the ranks.
struct StreamPhase {
  double open_seconds = 0;
  double seconds = 0;  // From barrier to barrier, from the first access through close.
  std::optional<int64_t> peak_memory;
};

struct StreamTrialResult {
  StreamPhase write;
  StreamPhase read;
};

// Holds this rank's data and masks for all trials. Every function is collective.
class StreamExperiment {
 public:
  StreamExperiment(MpiJob& job, int64_t vps);

  // Writes a new file, reads it back, verifies every byte and the mode, and removes the file. With
  // a tracker, memory is measured, and that spoils the times.
  StreamTrialResult run(const Contender& contender, Variant variant, MemoryTracker* tracker);

 private:
  class Trial;

  MpiJob& job_;
  int64_t vps_;
  int64_t first_;
  int64_t count_;
  PageAligned<double> values_;
  std::vector<std::vector<uint8_t>> halves_;  // For each step a random mask, then its opposite.
  // For each call of ib_staggered, a mask of the VPs between their first double and their last.
  std::vector<std::vector<uint8_t>> started_;
  uint64_t trials_ = 0;
};

}  // namespace clf::bench

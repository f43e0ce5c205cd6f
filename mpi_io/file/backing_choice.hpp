// Which backing a group's hints and environment ask for.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "mpi_io/hints/hints_file.hpp"

namespace clf {

// The hint clf_backing in the program's hints, or else in the hints file, which may be null.
std::optional<GivenHint> find_backing_hint(const HintList& hints, const HintsFile* file);

// What CLF_BACKING makes of every file that nothing else decides on. Throws for a bad value.
Backing default_backing();

// One rank's wish, and after the reduction those of all.
class BackingVotes {
 public:
  static constexpr size_t size = 7;

  // Both keep an error for decide().
  void add_hint(const GivenHint& hint);
  void add_default();
  // To be summed over the ranks.
  std::array<int32_t, size>& counts() { return counts_; }

  // Collective. `selected` says that a name or a hint has selected clf. Nothing if the file is left
  // to the MPI's own I/O.
  std::optional<Backing> decide(const Group& group, bool selected) const;

 private:
  // By Backing: the ranks with that hint, and those with that default. Then those with an error.
  std::array<int32_t, size> counts_{};
  FirstError error_;
};

}  // namespace clf

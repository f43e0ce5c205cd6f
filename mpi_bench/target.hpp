// The targets that are compared: a location that MPI-IO can reach, and how to access it.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "mpi_bench/file.hpp"
#include "mpi_bench/mpi_job.hpp"
#include "mpi_bench/patterns.hpp"

namespace clf::bench {

enum class Calls {
  automatic,  // Independent for contiguous patterns, collective for the others.
  collective,
  independent,
  // Collective, with the hints that stop ROMIO from going independent where ranks do not
  // interleave. It skips the contiguous patterns, where every small call would rewrite megabytes.
  two_phase,
};

inline constexpr auto call_names =
    std::to_array<std::string_view>({"auto", "collective", "independent", "two-phase"});

inline std::string_view name_of(Calls calls) {
  return call_names[static_cast<size_t>(calls)];
}

// A target as the command line gave it.
struct Target {
  std::string name;
  std::string label;
  Calls calls = Calls::automatic;
  Hints hints;
  bool atomic = false;
  bool stock = false;  // Whether it bypasses preloaded MPI-IO libraries.
  bool floor = false;  // See floor.hpp. The name is then a local directory.
};

// A target that takes part in the comparison, since a file could be created on it.
struct Contender {
  // Never `automatic`. Nothing if the contender skips this pattern.
  std::optional<Calls> calls_for(const Pattern& pattern) const;
  // ROMIO's description of its driver; empty under another MPI-IO library.
  std::string driver() const;
  // Throws if the pattern would crash this contender's MPI-IO library.
  void check_fit_for(const Pattern& pattern) const;

  Target target;
  Location location;
  Hints hints_in_effect;
};

// Collective. Turns atomic mode on if the target asks for it.
void apply_atomic_mode(const Contender& contender, MPI_File file);

// Tries the target with an empty file. Files go inside the target if it is a directory, and
// otherwise beside it, with its name before theirs.
Contender probe_target(MpiJob& job, const Target& target);

}  // namespace clf::bench

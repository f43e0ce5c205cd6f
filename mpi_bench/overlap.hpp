// How much of a nonblocking write is hidden behind work of the program's own.
#pragma once

#include <cstddef>
#include <span>

#include "mpi_bench/content.hpp"
#include "mpi_bench/mpi_job.hpp"
#include "mpi_bench/patterns.hpp"
#include "mpi_bench/target.hpp"

namespace clf::bench {

// In seconds, each from a barrier until the slowest rank is done.
struct Overlap {
  // 1 if the write cost the program no time; 0 if as much as it takes alone. The work is a fixed
  // amount, so a write that takes the program's core is not hidden. Noise can pass either bound.
  double hidden() const { return (write + work - both) / write; }

  double write = 0;  // Starting the write, then waiting.
  double work = 0;   // Arithmetic that makes no MPI call.
  double both = 0;   // Starting the write, the same work, then waiting.
};

// A lone rank's share of a pattern would be the whole file in one piece. So a small job writes the
// shares of a larger one, each rank this many, one after another.
int overlap_shares_per_rank(int ranks);

struct OverlapTrial {
  MpiJob& job;
  const Contender& contender;
  Calls calls;
  std::span<const Workload> shares;
  std::span<std::byte> buffer;  // Has room for any of the shares.
  double work_factor;           // The work's length, as a multiple of the write's.
};

// Collective. Writes and verifies two new files, one without the work and one with it.
Overlap run_overlap_trial(const OverlapTrial& trial, const Content& alone, const Content& beside);

}  // namespace clf::bench

// The method: which trials run, and in what order.
#pragma once

#include "mpi_bench/group.hpp"
#include "mpi_bench/options.hpp"

namespace clf::bench {

// Collective. Rank 0 prints the report.
void run_benchmark(Group& group, const Options& options);

}  // namespace clf::bench

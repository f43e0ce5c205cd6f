// `clf-bench metadata`: how many files the targets create, open, size and delete in a second.
#pragma once

#include "mpi_bench/group.hpp"
#include "mpi_bench/options.hpp"

namespace clf::bench {

// Collective. Rank 0 prints the results.
void run_metadata_benchmark(Group& group, const Options& options);

}  // namespace clf::bench

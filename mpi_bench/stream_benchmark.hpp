// `clf-bench streams`: the modes of data-parallel streams beside plain MPI-IO.
#pragma once

#include "mpi_bench/group.hpp"
#include "mpi_bench/options.hpp"

namespace clf::bench {

// Collective. Rank 0 prints the report.
void run_stream_benchmark(Group& group, const Options& options);

}  // namespace clf::bench

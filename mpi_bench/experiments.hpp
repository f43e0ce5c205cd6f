// The three experiments of clf-bench. Each is collective, and rank 0 prints its report.
#pragma once

#include "mpi_bench/mpi_job.hpp"
#include "mpi_bench/options.hpp"

namespace clf::bench {

void run_pattern_benchmark(MpiJob& job, const Options& options);
void run_stream_benchmark(MpiJob& job, const Options& options);
void run_metadata_benchmark(MpiJob& job, const Options& options);

}  // namespace clf::bench

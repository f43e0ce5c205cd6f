// The experiments of clf-bench, and the order in which they measure contenders.
#pragma once

#include <cstddef>
#include <functional>

#include "mpi_bench/mpi_job.hpp"
#include "mpi_bench/options.hpp"

namespace clf::bench {

// Each is collective, and rank 0 prints its report.
void run_pattern_benchmark(MpiJob& job, const Options& options);
void run_stream_benchmark(MpiJob& job, const Options& options);
void run_metadata_benchmark(MpiJob& job, const Options& options);
void run_checkpoint_benchmark(MpiJob& job, const Options& options);

// Measures each contender once a round, and starts each round with the next of them, so that the
// order favours none. `counts` is false in the warm-up rounds.
inline void run_round_robin(const Options& options, size_t contenders,
                            const std::function<void(size_t contender, bool counts)>& measure) {
  for (int64_t round = 0; round < int64_t{options.warmups} + options.repetitions; ++round) {
    for (size_t turn = 0; turn < contenders; ++turn)
      measure((round + turn) % contenders, round >= options.warmups);
  }
}

}  // namespace clf::bench

// The baseline of --floor: the host's speed with no MPI, no daemon and no small pieces. Two threads
// of rank 0 each write and read a new file of their own, in system calls of 1 MiB.
#pragma once

#include "mpi_bench/trial.hpp"

namespace clf::bench {

// The bytes that both threads write in all.
inline constexpr int64_t floor_bytes = int64_t{256} << 20;

// Collective. The files' names begin with `stem`.
TrialResult run_floor_trial(MpiJob& job, const std::string& stem, const Conditions& conditions,
                            const Content& content);

}  // namespace clf::bench

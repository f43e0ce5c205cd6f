// The accesses of particular programs.
#pragma once

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

Workload tile(const Share& share);
Workload overlapping_tile(const Share& share);
Workload flash(const Share& share);
// Throws unless the number of ranks is a square.
Workload btio(const Share& share);

}  // namespace clf::bench

// Access patterns modelled on real programs: a tiled display, FLASH and NAS BTIO.
#pragma once

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

Workload tile(const PatternParams& params);
Workload overlapping_tile(const PatternParams& params);
Workload flash(const PatternParams& params);
// Throws unless the number of ranks is a square.
Workload btio(const PatternParams& params);

}  // namespace clf::bench

// The patterns that have files of their own. patterns.cpp lists them, and defines the simple ones.
#pragma once

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

// application_patterns.cpp: modelled on a tiled display, FLASH and NAS BTIO.
Workload tile(const PatternParams& params);
Workload overlapping_tile(const PatternParams& params);
Workload flash(const PatternParams& params);
// Throws unless the number of ranks is a square.
Workload btio(const PatternParams& params);

// array_patterns.cpp: arrays distributed over a grid of ranks, as in High Performance Fortran.
Workload block2d(const PatternParams& params);
Workload block3d(const PatternParams& params);
Workload block4d(const PatternParams& params);
Workload columns(const PatternParams& params);
Workload cyclic_columns(const PatternParams& params);
Workload cyclic64(const PatternParams& params);
Workload cyclic8(const PatternParams& params);

}  // namespace clf::bench

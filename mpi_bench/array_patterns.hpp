// Arrays that are distributed over a grid of ranks, as in High Performance Fortran.
#pragma once

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

Workload block2d(const PatternParams& params);
Workload block3d(const PatternParams& params);
Workload block4d(const PatternParams& params);
Workload columns(const PatternParams& params);
Workload cyclic_columns(const PatternParams& params);
Workload cyclic64(const PatternParams& params);
Workload cyclic8(const PatternParams& params);

}  // namespace clf::bench

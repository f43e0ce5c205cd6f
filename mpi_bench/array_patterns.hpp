// Arrays that are distributed over a grid of ranks, as in High Performance Fortran.
#pragma once

#include "mpi_bench/patterns.hpp"

namespace clf::bench {

Workload block2d(const Share& share);
Workload block3d(const Share& share);
Workload block4d(const Share& share);
Workload columns(const Share& share);
Workload cyclic_columns(const Share& share);
Workload cyclic64(const Share& share);
Workload cyclic8(const Share& share);

}  // namespace clf::bench

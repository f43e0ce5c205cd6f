// ROMIO's internal headers, for C++.
#pragma once

// Otherwise they turn each MPI_ name into its PMPI_ name, and the driver defines some of both.
#define USE_MPI_VERSIONS

extern "C" {
#include <mpioimpl.h>
// This one needs the types from the one above.
#include <adio_extern.h>
}

namespace clf {

// The count in the function table's entries for data.
#if MPICH_NUMVERSION < 40100000
using AdioCount = int;
#else
using AdioCount = MPI_Aint;
#endif

}  // namespace clf

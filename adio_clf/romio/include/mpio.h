// Up to MPICH 4.3, mpi.h includes MPICH's own header of this name. MPICH 5 installs none.
#pragma once

#include <mpi.h>

#ifndef MPIO_INCLUDE
#define MPIO_Request MPI_Request
#define MPIO_USES_MPI_REQUEST
#endif

// The communicators that a front needs.
#pragma once

#include <mpi.h>

#include "base/mutex.hpp"
#include "mpi_io/runtime/errors.hpp"

namespace clf {

// Whether MPI_Init has been called and MPI_Finalize has not ended. A program that has only sessions
// has no MPI_COMM_SELF, which the functions below need.
bool has_world_model();

// False for MPI_COMM_NULL.
bool is_intracommunicator(MPI_Comm comm);

// A communicator of this process alone, on which MPI returns errors where it would otherwise call
// the program's handler.
MPI_Comm quiet_communicator();
// Held for a collective call on it, which threads must not make at once.
Mutex& quiet_collectives();

// Throws, and says why, if MPI cannot make another communicator.
void require_free_communicator();

// Collective. The duplicate of `comm` that an open file keeps. It throws on every rank or on none,
// also if a rank has an `earlier` error.
MPI_Comm duplicate_for_file(MPI_Comm comm, FirstError earlier);

}  // namespace clf

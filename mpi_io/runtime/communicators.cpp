#include "mpi_io/runtime/communicators.hpp"

#include "mpi_io/runtime/agreement.hpp"
#include "mpi_io/runtime/waiting.hpp"

namespace clf {

bool has_world_model() {
  int initialised = 0;
  int finalised = 0;
  return PMPI_Initialized(&initialised) == MPI_SUCCESS && initialised != 0 &&
         PMPI_Finalized(&finalised) == MPI_SUCCESS && finalised == 0;
}

bool is_intracommunicator(MPI_Comm comm) {
  int inter = 1;
  return comm != MPI_COMM_NULL && PMPI_Comm_test_inter(comm, &inter) == MPI_SUCCESS && !inter;
}

// It is never freed: libraries close their files from within MPI_Finalize. A split copies none of
// the program's attributes.
MPI_Comm quiet_communicator() {
  static MPI_Comm quiet = [] {
    MPI_Comm comm = MPI_COMM_NULL;
    check_mpi(PMPI_Comm_split(MPI_COMM_SELF, 0, 0, &comm));
    check_mpi(PMPI_Comm_set_errhandler(comm, MPI_ERRORS_RETURN));
    return comm;
  }();
  return quiet;
}

Mutex& quiet_collectives() {
  static Mutex mutex;
  return mutex;
}

void require_free_communicator() {
  const MutexLock lock(quiet_collectives());
  MPI_Comm trial = MPI_COMM_NULL;
  if (PMPI_Comm_dup(quiet_communicator(), &trial) != MPI_SUCCESS) {
    throw MpiError(MPI_ERR_OTHER,
                   "too many open files: each takes one or two communicators, and the MPI's limit "
                   "is reached; MPICH's is about 2000");
  }
  PMPI_Comm_free(&trial);
}

// MPICH ends the job when MPI_Comm_idup finds no context id, whatever the file's error handler is.
// The blocking call does return an error, but it spins, so each rank tries it alone.
MPI_Comm duplicate_for_file(MPI_Comm comm, FirstError earlier) {
  earlier.run(require_free_communicator);
  agree(group_of(comm), earlier);
  MPI_Comm duplicate = MPI_COMM_NULL;
  check_mpi(call_with_backoff(PMPI_Comm_idup, comm, &duplicate));
  return duplicate;
}

}  // namespace clf

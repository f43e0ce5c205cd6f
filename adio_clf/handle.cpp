#include "adio_clf/handle.hpp"

#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "mpi_io/runtime/agreement.hpp"
#include "mpi_io/runtime/errors.hpp"
#include "mpi_io/runtime/waiting.hpp"

namespace clf {
namespace {

// MPICH ends the job when MPI_Comm_idup finds no context id, whatever the file's error handler is.
// The blocking call does return an error, but it spins, so each rank tries it alone.
void require_free_communicator(MPI_Comm comm) {
  FirstError first_error;
  first_error.run([] {
    const RomioLock lock;
    int code = MPI_SUCCESS;
    MPIR_MPIOInit(&code);
    check_mpi(code);
    MPI_Comm trial = MPI_COMM_NULL;
    if (PMPI_Comm_dup(quiet_communicator(), &trial) != MPI_SUCCESS) {
      throw MpiError(MPI_ERR_OTHER,
                     "too many open files: each takes a communicator, or two with ROMIO's generic "
                     "methods, and MPICH's limit of about 2000 communicators is reached");
    }
    PMPI_Comm_free(&trial);
  });
  agree(group_of(comm), first_error);
}

}  // namespace

OpenedHandle open_handle(MPI_Comm comm, const std::string& name, ADIOI_Fns& table, int mode,
                         const HintList& hints) {
  constexpr int file_system = 199;  // ROMIO numbers its own from 150.
  require_free_communicator(comm);
  MPI_Comm duplicate = MPI_COMM_NULL;
  check_mpi(call_with_backoff(PMPI_Comm_idup, comm, &duplicate));
  MPI_Info info = MPI_INFO_NULL;
  replace_info(info, hints);

  OpenedHandle opened;
  const RomioLock lock;
  const RomioBackoff backoff;
  opened.handle = ADIO_Open(comm, duplicate, name.c_str(), file_system, &table, mode, 0, MPI_BYTE,
                            MPI_BYTE, info, ADIO_PERM_NULL, &opened.code);
  PMPI_Info_free(&info);
  if (opened.code != MPI_SUCCESS) PMPI_Comm_free(&duplicate);
  return opened;
}

}  // namespace clf

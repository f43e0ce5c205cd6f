#include "adio_clf/handle.hpp"

#include "adio_clf/romio_flags.hpp"
#include "adio_clf/romio_lock.hpp"
#include "mpi_io/runtime/communicators.hpp"
#include "mpi_io/runtime/errors.hpp"

namespace clf {
OpenedHandle open_handle(MPI_Comm comm, const std::string& name, ADIOI_Fns& table, int mode,
                         const HintList& hints) {
  constexpr int file_system = 199;  // ROMIO numbers its own from 150.
  FirstError started;
  started.run([] {
    const RomioLock lock;
    int code = MPI_SUCCESS;
    MPIR_MPIOInit(&code);
    check_mpi(code);
  });
  MPI_Comm duplicate = duplicate_for_file(comm, started);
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

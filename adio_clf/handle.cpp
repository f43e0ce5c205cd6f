#include "adio_clf/handle.hpp"

#include "adio_clf/errors.hpp"
#include "adio_clf/waiting.hpp"

namespace clf {

OpenedHandle open_handle(MPI_Comm comm, const std::string& name, ADIOI_Fns& table, int mode,
                         const HintList& hints) {
  constexpr int file_system = 199;  // ROMIO numbers its own from 150.
  MPI_Comm duplicate = MPI_COMM_NULL;
  check_mpi(call_patiently(PMPI_Comm_idup, comm, &duplicate));
  MPI_Info info = MPI_INFO_NULL;
  replace_info(info, hints);

  OpenedHandle opened;
  const RomioLock lock;
  const PatientRomio patient;
  MPIR_MPIOInit(&opened.code);
  opened.handle = ADIO_Open(comm, duplicate, name.c_str(), file_system, &table, mode, 0, MPI_BYTE,
                            MPI_BYTE, info, ADIO_PERM_NULL, &opened.code);
  PMPI_Info_free(&info);
  if (opened.code != MPI_SUCCESS) PMPI_Comm_free(&duplicate);
  return opened;
}

}  // namespace clf

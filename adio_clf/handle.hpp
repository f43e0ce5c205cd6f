// Makes ROMIO's handle for a file that one of our function tables serves.
#pragma once

#include <string>

#include "adio_clf/adio.hpp"
#include "mpi_io/hints/info.hpp"

namespace clf {

struct OpenedHandle {
  MPI_File handle = MPI_FILE_NULL;
  int code = MPI_SUCCESS;
};

// Collective. The handle gets a duplicate of `comm`. ROMIO calls the table's SetInfo with `hints`,
// and then its OpenColl, whose error code is the result's.
OpenedHandle open_handle(MPI_Comm comm, const std::string& name, ADIOI_Fns& table, int mode,
                         const HintList& hints);

// Marks a handle as open, which is for OpenColl to do.
inline void mark_open(ADIO_File handle, int mode) {
  handle->access_mode = mode;
  handle->is_open = 1;
}

}  // namespace clf

// clf's ADIO function table, through which ROMIO reaches a GroupFile.
#pragma once

#include "adio_clf/adio.hpp"
#include "adio_clf/handle.hpp"
#include "adio_clf/romio_lock.hpp"
#include "mpi_io/file/group_file.hpp"
#include "mpi_io/runtime/front.hpp"

namespace clf {

// Beyond ROMIO's own drivers: Fcntl is collective when it sets something, SeekIndividual takes any
// MPI_SEEK_ value, and SetInfo and Close report their errors on every rank.
extern ADIOI_Fns clf_operations;

// Collective.
OpenedHandle open_file(MPI_Comm comm, const Selection& selection, int mode);

// Null if `handle` is not a clf file, or no file at all.
GroupFile* clf_file(MPI_File handle);

// Runs `work`, and calls the file's error handler if it throws. Returns the call's result.
template <typename Work>
int reporting(MPI_File handle, Work&& work) {
  return front::call_error_handler(handle, outside_romio(work));
}

// Collective. ADIO has no entry for this, and ROMIO's own version flattens the filetype.
void set_view(ADIO_File handle, const ViewArguments& arguments, MPI_Info info, int* code);

}  // namespace clf

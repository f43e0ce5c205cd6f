// The C half of fortran_io.F90, with which it swaps file handles.
#include <mpi.h>

// Returns the handle, converted back.
MPI_Fint append_in_c(MPI_Fint handle, int number) {
  MPI_File file = MPI_File_f2c(handle);
  MPI_File_seek(file, 0, MPI_SEEK_END);
  MPI_File_write(file, &number, 1, MPI_INT, MPI_STATUS_IGNORE);
  return MPI_File_c2f(file);
}

MPI_Fint open_in_c(const char* name) {
  MPI_File file = MPI_FILE_NULL;
  MPI_File_open(MPI_COMM_SELF, name, MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
  return MPI_File_c2f(file);
}

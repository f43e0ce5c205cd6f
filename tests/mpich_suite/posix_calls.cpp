// Two of MPICH's tests reach their MPI file through the C library, and the suite mounts nothing.
// They are linked with these calls in its place, which do the same through MPI-IO.
#include <mpi.h>

#include <cstdio>
#include <vector>

extern "C" int __wrap_unlink(const char* name) {
  return MPI_File_delete(name, MPI_INFO_NULL) == MPI_SUCCESS ? 0 : -1;
}

// For reading. The stream is a copy of the file's bytes.
extern "C" FILE* __wrap_fopen(const char* name, const char* /*mode*/) {
  MPI_File file = MPI_FILE_NULL;
  if (MPI_File_open(MPI_COMM_SELF, name, MPI_MODE_RDONLY, MPI_INFO_NULL, &file) != MPI_SUCCESS) {
    return nullptr;
  }
  MPI_File_set_errhandler(file, MPI_ERRORS_ARE_FATAL);
  MPI_Offset size = 0;
  MPI_File_get_size(file, &size);
  std::vector<char> bytes(size);
  MPI_File_read_c(file, bytes.data(), size, MPI_BYTE, MPI_STATUS_IGNORE);
  MPI_File_close(&file);

  FILE* copy = std::tmpfile();
  if (copy == nullptr) return nullptr;
  std::fwrite(bytes.data(), 1, bytes.size(), copy);
  std::fseek(copy, 0, SEEK_SET);
  return copy;
}

// write_files TEXT NAME...
// Writes the text at the start of each file with MPI-IO, and leaves the rest of it as it is.
#include <mpi.h>
#include <string.h>

int main(int count, char** words) {
  MPI_Init(&count, &words);
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  for (int i = 2; i < count; ++i) {
    MPI_File file = MPI_FILE_NULL;
    MPI_File_open(MPI_COMM_WORLD, words[i], MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL,
                  &file);
    MPI_File_write(file, words[1], (int)strlen(words[1]), MPI_CHAR, MPI_STATUS_IGNORE);
    MPI_File_close(&file);
  }
  return MPI_Finalize();
}

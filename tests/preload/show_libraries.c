// Creates the file that the argument names, if there is one, and prints its own memory map.
#include <mpi.h>
#include <stdio.h>

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Status status;
  MPI_Ibarrier(MPI_COMM_WORLD, &request);
  int code = MPI_Wait(&request, &status);
  if (argc > 1) {
    MPI_File file = MPI_FILE_NULL;
    code = MPI_File_open(MPI_COMM_WORLD, argv[1], MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL,
                         &file);
    if (code == MPI_SUCCESS) code = MPI_File_close(&file);
  }
  FILE* map = fopen("/proc/self/maps", "r");
  for (int byte = 0; map != NULL && (byte = getc(map)) != EOF;) putchar(byte);
  if (map != NULL) fclose(map);
  MPI_Finalize();
  return code != MPI_SUCCESS;
}

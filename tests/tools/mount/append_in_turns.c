/* append_in_turns POSIX_NAME MPI_NAME
 * The last rank appends to a file through one stdio stream, in turns with MPI-IO. After each turn
 * of MPI-IO it prints the size that it finds, and its position after the next append. */
#include <mpi.h>
#include <stdio.h>
#include <sys/stat.h>

static void append(FILE* stream) {
  if (fputs("post", stream) < 0 || fflush(stream) != 0) MPI_Abort(MPI_COMM_WORLD, 1);
}

static void take_turn(FILE* stream) {
  if (stream != NULL) {
    struct stat status;
    fstat(fileno(stream), &status);
    append(stream);
    printf("size %ld, position %ld\n", (long)status.st_size, ftell(stream));
    fstat(fileno(stream), &status); /* The kernel keeps this size. */
  }
  MPI_Barrier(MPI_COMM_WORLD);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  FILE* stream = rank == ranks - 1 ? fopen(argv[1], "a") : NULL;
  if (stream != NULL) append(stream);
  MPI_Barrier(MPI_COMM_WORLD);

  MPI_File file;
  const int count = rank == 0 ? 4 : 0;
  MPI_File_open(MPI_COMM_WORLD, argv[2], MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
  MPI_File_write_at(file, 4, "sync", count, MPI_CHAR, MPI_STATUS_IGNORE);
  MPI_File_sync(file);
  take_turn(stream);
  MPI_File_write_at(file, 12, "shut", count, MPI_CHAR, MPI_STATUS_IGNORE);
  MPI_File_close(&file);
  take_turn(stream);
  MPI_File_open(MPI_COMM_WORLD, argv[2], MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
  MPI_File_set_size(file, 2);
  MPI_File_close(&file);
  take_turn(stream);

  if (stream != NULL) fclose(stream);
  MPI_Finalize();
  return 0;
}

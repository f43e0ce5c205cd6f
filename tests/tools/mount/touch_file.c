/* touch_file write|create|delete NAME
 * Each rank writes the digit of its number at that offset; "create" is exclusive. Rank 0 prints
 * which of ROMIO's drivers had the file. */
#include <mpi.h>
#include <stdio.h>
#include <string.h>

static int write_digit(const char* name, int exclusive) {
  MPI_File file;
  const int mode = MPI_MODE_CREATE | MPI_MODE_WRONLY | (exclusive ? MPI_MODE_EXCL : 0);
  const int code = MPI_File_open(MPI_COMM_WORLD, name, mode, MPI_INFO_NULL, &file);
  if (code != MPI_SUCCESS) return code;
  MPI_File_set_errhandler(file, MPI_ERRORS_ARE_FATAL);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const char digit = (char)('0' + rank);
  MPI_File_write_at(file, rank, &digit, 1, MPI_CHAR, MPI_STATUS_IGNORE);

  MPI_Info info;
  char driver[MPI_MAX_INFO_VAL + 1] = "";
  int found = 0;
  MPI_File_get_info(file, &info);
  MPI_Info_get(info, "romio_filesystem_type", MPI_MAX_INFO_VAL, driver, &found);
  MPI_Info_free(&info);
  if (rank == 0) printf("%.3s", driver);
  return MPI_File_close(&file);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const int code = strcmp(argv[1], "delete") == 0
                       ? MPI_File_delete(argv[2], MPI_INFO_NULL)
                       : write_digit(argv[2], strcmp(argv[1], "create") == 0);
  if (code != MPI_SUCCESS) {
    char text[MPI_MAX_ERROR_STRING];
    int length = 0;
    MPI_Error_string(code, text, &length);
    fprintf(stderr, "%s\n", text);
  }
  MPI_Finalize();
  return code != MPI_SUCCESS;
}

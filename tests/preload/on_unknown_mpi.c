// Opens the files that the arguments name. The argument "hint" sets the hint that selects clf.
#include <stdio.h>
#include <string.h>

#include "tests/preload/unknown_mpi.h"

int main(int argc, char** argv) {
  unsigned request = 5;
  int status = MPI_Wait(&request, NULL);
  for (int i = 1; i < argc; ++i) {
    short file = 0;
    char text[256];
    int length = 0;
    const int code = strcmp(argv[i], "hint") == 0 ? MPI_Info_set(3, "romio_filesystem_type", "clf")
                                                  : MPI_File_open(1, argv[i], 2, 3, &file);
    if (code == 0) continue;
    MPI_Error_string(code, text, &length);
    printf("failed: %s\n", text);
    status = 1;
  }
  return status;
}

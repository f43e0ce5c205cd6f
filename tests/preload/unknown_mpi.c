// It prints the calls that reach it.
#include "tests/preload/unknown_mpi.h"

#include <stdio.h>

static char added_text[256];

int PMPI_Get_library_version(char* version, int* length) {
  *length = snprintf(version, 64, "Other MPI 1.5, which wraps MPICH Version: 4.0.2");
  return 0;
}

int PMPI_Comm_rank(unsigned comm, int* rank) {
  *rank = (int)comm;
  return 0;
}

int PMPI_Add_error_class(int* error_class) {
  *error_class = 70;
  return 0;
}

int PMPI_Add_error_code(int error_class, int* code) {
  *code = error_class + 1;
  return 0;
}

int PMPI_Add_error_string(int code, const char* text) {
  snprintf(added_text, sizeof added_text, "%d %s", code, text);
  return 0;
}

int MPI_Error_string(int code, char* text, int* length) {
  *length = snprintf(text, sizeof added_text, "%s", code == 71 ? added_text : "another error");
  return 0;
}

int MPI_Info_set(unsigned info, const char* key, const char* value) {
  printf("set %u %s=%s\n", info, key, value);
  return 0;
}

int MPI_File_open(unsigned comm, const char* name, int mode, unsigned info, short* file) {
  printf("open %u %s %d %u\n", comm, name, mode, info);
  *file = 9;
  return 0;
}

int MPI_Wait(unsigned* request, void* status) {
  printf("wait %u\n", *request);
  return status != NULL;
}

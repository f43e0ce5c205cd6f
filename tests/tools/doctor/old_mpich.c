/* Preloaded, it stands for an MPICH of another version than clf was built for. */
#include <stdio.h>

int PMPI_Get_library_version(char* version, int* length) {
  *length = snprintf(version, 64, "MPICH Version:\t3.1\n");
  return 0;
}

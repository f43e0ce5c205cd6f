/* Stands for Open MPI, with the words in which that describes itself. */
#include <stdio.h>

int PMPI_Get_library_version(char* version, int* length) {
  *length = snprintf(version, 256, "Open MPI v4.1.4, package: Debian OpenMPI, ident: 4.1.4");
  return 0;
}

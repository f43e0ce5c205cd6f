/* Stands for an MPI that clf does not know. */
#include <stdio.h>

int PMPI_Get_library_version(char* version, int* length) {
  *length = snprintf(version, 64, "Future MPI 9.0, built yesterday");
  return 0;
}

/* As in MPICH, an error names the inner function. */
int PMPI_Comm_rank(void) {
  return fputs("MPIR_Comm_rank_impl", stderr);
}

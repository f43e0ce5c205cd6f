// A profiler that passes calls on with dlsym, and yet looks as if it called their PMPI_ names: one
// by the name of a variable, and one by a call that it never makes.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stddef.h>

// NOLINTNEXTLINE(readability-identifier-naming)
int (*next_PMPI_Waitall)(int, MPI_Request*, MPI_Status*) = NULL;

int MPI_Waitall(int count, MPI_Request* requests, MPI_Status* statuses) {
  next_PMPI_Waitall = dlsym(RTLD_NEXT, "PMPI_Waitall");
  return next_PMPI_Waitall(count, requests, statuses);
}

int MPI_File_set_view(MPI_File file, MPI_Offset at, MPI_Datatype etype, MPI_Datatype type,
                      const char* form, MPI_Info info) {
  __typeof__(PMPI_File_set_view)* next = dlsym(RTLD_NEXT, "PMPI_File_set_view");
  return (next != NULL ? next : PMPI_File_set_view)(file, at, etype, type, form, info);
}

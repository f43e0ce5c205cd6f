// A PMPI profiler. It prints the names of rank 0's calls, less "MPI_" and "File_". The program
// makes few of the calls at the end, but an MPI-IO library makes many.
//
// With LIKE_DARSHAN it defines the PMPI_ names of the file calls too, and reaches the next
// definition through a variable, as Darshan does.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdio.h>
#include <string.h>

static void note(const char* name) {
  int rank = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) printf("%s ", strncmp(name, "File_", 5) == 0 ? name + 5 : name);
}

#define BY_PMPI_NAME(name, arguments, ...) \
  int MPI_##name(__VA_ARGS__) {            \
    note(#name);                           \
    return PMPI_##name arguments;          \
  }
#ifdef LIKE_DARSHAN
#define PROFILE(name, arguments, ...)                                                     \
  int (*__real_PMPI_##name)(__VA_ARGS__) = NULL;                                          \
  int MPI_##name(__VA_ARGS__) {                                                           \
    note(#name);                                                                          \
    if (__real_PMPI_##name == NULL) __real_PMPI_##name = dlsym(RTLD_NEXT, "PMPI_" #name); \
    return __real_PMPI_##name arguments;                                                  \
  }                                                                                       \
  int PMPI_##name(__VA_ARGS__) __attribute__((alias("MPI_" #name)));
#else
#define PROFILE BY_PMPI_NAME
#endif
#define DATA const void *data, int count, MPI_Datatype type

PROFILE(File_open, (comm, name, mode, info, file), MPI_Comm comm, const char* name, int mode,
        MPI_Info info, MPI_File* file)
PROFILE(File_close, (file), MPI_File* file)
PROFILE(File_set_view, (file, at, etype, type, form, info), MPI_File file, MPI_Offset at,
        MPI_Datatype etype, MPI_Datatype type, const char* form, MPI_Info info)
PROFILE(File_set_atomicity, (file, flag), MPI_File file, int flag)
PROFILE(File_write_at, (file, at, data, count, type, status), MPI_File file, MPI_Offset at, DATA,
        MPI_Status* status)
PROFILE(File_write_all, (file, data, count, type, status), MPI_File file, DATA, MPI_Status* status)
PROFILE(File_write_shared, (file, data, count, type, status), MPI_File file, DATA,
        MPI_Status* status)
PROFILE(File_write_ordered, (file, data, count, type, status), MPI_File file, DATA,
        MPI_Status* status)
PROFILE(File_iwrite_at, (file, at, data, count, type, request), MPI_File file, MPI_Offset at, DATA,
        MPI_Request* request)
PROFILE(File_iwrite_at_all, (file, at, data, count, type, request), MPI_File file, MPI_Offset at,
        DATA, MPI_Request* request)

BY_PMPI_NAME(Barrier, (comm), MPI_Comm comm)
BY_PMPI_NAME(Bcast, (data, count, type, root, comm), void* data, int count, MPI_Datatype type,
             int root, MPI_Comm comm)
BY_PMPI_NAME(Comm_dup, (comm, copy), MPI_Comm comm, MPI_Comm* copy)

// Stands in for the header that the configure script of MPICH's test suite would write.
#pragma once

#define HAVE_MPI_INIT_THREAD 1
#define HAVE_MPI_WIN_CREATE 1
#define HAVE_STDARG_H 1
#define HAVE_STRING_H 1
#define HAVE_UNISTD_H 1
#define THREAD_PACKAGE_NAME THREAD_PACKAGE_NONE
// MPICH 5 has no MPIO_Request. Earlier versions define this alike.
#define MPIO_USES_MPI_REQUEST

// What mpi_io needs from its *front*, the library that links it and offers MPI's file calls to the
// program. These things differ between MPI libraries, so the front defines them. adio_clf and
// mpi_front are the two kinds.
#pragma once

#include <mpi.h>

#include <string>

namespace clf::front {

// A code of that class, for which MPI_Error_string shows `text`.
int make_error_code(int error_class, const std::string& text);

// Unless `code` is MPI_SUCCESS, calls the error handler of `file`, which may be MPI_FILE_NULL.
// Returns the code as the handler left it.
int call_error_handler(MPI_File file, int code);

// Calls no error handler. False for MPI_DATATYPE_NULL.
bool is_committed(MPI_Datatype type);

// Opens and closes `path` on this rank alone, with the MPI's own I/O. False if that fails.
bool create_by_own_io(const std::string& path, int mode, MPI_Info info);

// Whether it opens its files with a GenericMethods::Factory.
bool has_generic_methods();

}  // namespace clf::front

// What mpi_io needs from its *front*, the library that links it and offers MPI's file calls to the
// program. These things differ between MPI libraries, so the front defines them. adio_clf is one.
#pragma once

#include <mpi.h>

#include <string>

namespace clf {
struct FileRequest;
}

namespace clf::front {

// A code of that class, for which MPI_Error_string shows `text`.
int make_error_code(int error_class, const std::string& text);

// Unless `code` is MPI_SUCCESS, calls the error handler of `file`, which may be MPI_FILE_NULL.
// Returns the code as the handler left it.
int call_error_handler(MPI_File file, int code);

// Calls no error handler. False for MPI_DATATYPE_NULL.
bool is_committed(MPI_Datatype type);

// Starts a generalised request, whose poll() is called while the program waits for it or tests it.
MPI_Request start_request(FileRequest& request);

}  // namespace clf::front

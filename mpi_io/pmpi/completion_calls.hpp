// The MPI calls that complete or free requests. A front puts each of these around the MPI's own,
// which does the work. They have the standard's names and arguments, after `next`.
#pragma once

#include <mpi.h>

#include <functional>

namespace clf::completion_calls {

// Makes the MPI's own call, with the same arguments.
using Next = const std::function<int()>&;

int Wait(Next next, MPI_Request* request, MPI_Status* status);
int Waitany(Next next, int count, MPI_Request* requests, int* index, MPI_Status* status);
int Waitall(Next next, int count, MPI_Request* requests, MPI_Status* statuses);
int Waitsome(Next next, int count, MPI_Request* requests, int* done, int* indices,
             MPI_Status* statuses);
int Test(Next next, MPI_Request* request, int* flag, MPI_Status* status);
int Testany(Next next, int count, MPI_Request* requests, int* index, int* flag, MPI_Status* status);
int Testall(Next next, int count, MPI_Request* requests, int* flag, MPI_Status* statuses);
int Testsome(Next next, int count, MPI_Request* requests, int* done, int* indices,
             MPI_Status* statuses);
int Request_free(Next next, MPI_Request* request);
int Request_get_status(Next next, MPI_Request request, int* flag, MPI_Status* status);
// For MPI_Request_get_status_all, _any and _some, whose arguments start alike. They leave a failure
// to the call that completes or frees the request.
int Request_get_statuses(Next next, int count, const MPI_Request* requests);

}  // namespace clf::completion_calls

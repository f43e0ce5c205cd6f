// Waiting for other ranks without taking the processor from the daemons, as MPI's spinning does.
#pragma once

#include <mpi.h>

namespace clf {

// Like MPI_Wait and MPI_Waitall, but they yield and then sleep between polls.
int wait_with_backoff(MPI_Request& request);
int wait_all_with_backoff(int count, MPI_Request* requests, MPI_Status* statuses);

// Calls `start`, a nonblocking MPI function, with `arguments` and a request, and waits for it.
template <typename Start, typename... Arguments>
int call_with_backoff(Start start, Arguments... arguments) {
  MPI_Request request = MPI_REQUEST_NULL;
  const int code = start(arguments..., &request);
  return code == MPI_SUCCESS ? wait_with_backoff(request) : code;
}

// Lets MPI move the program's pending messages on. Only for a thread that is within an MPI call.
void make_mpi_progress();

}  // namespace clf

// Waiting for other ranks without taking the processor from the daemons, as MPICH's spinning does.
#pragma once

#include <mpi.h>

namespace clf {

// Like MPI_Wait, but yields and then sleeps between polls, and lets go of ROMIO's lock.
int wait_patiently(MPI_Request& request);

// While one lives, the blocking MPI calls that ROMIO makes on this thread wait patiently. They
// become nonblocking collectives, which match no blocking ones: every rank must have one, or none.
class PatientRomio {
 public:
  PatientRomio();
  PatientRomio(const PatientRomio&) = delete;
  PatientRomio& operator=(const PatientRomio&) = delete;
  ~PatientRomio();

 private:
  bool was_patient_;
};

// Calls `start`, a nonblocking MPI function, with `arguments` and a request, and waits for it.
template <typename Start, typename... Arguments>
int call_patiently(Start start, Arguments... arguments) {
  MPI_Request request = MPI_REQUEST_NULL;
  const int code = start(arguments..., &request);
  return code == MPI_SUCCESS ? wait_patiently(request) : code;
}

}  // namespace clf

// What the driver itself needs of the MPICH around it.
#pragma once

#include <dlfcn.h>

namespace clf {

// Lets MPI move the program's pending messages on. Only for a thread that is within an MPI call.
void make_mpi_progress();

// The definition of an MPI function that this library's own hides.
template <typename Function>
Function* next_definition(Function&, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace clf

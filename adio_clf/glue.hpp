// What the driver itself needs of the MPICH around it.
#pragma once

#include <dlfcn.h>
#include <mpi.h>

namespace clf {

// Lets MPI move the program's pending messages on. Only for a thread that is within an MPI call.
void make_mpi_progress();

// A communicator of this process alone, on which errors are returned. ROMIO must have started.
MPI_Comm quiet_communicator();

// The definition of an MPI function that this library's own hides.
template <typename Function>
Function* next_definition(Function&, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace clf

// Defines MPI_name and PMPI_name as around(..., next), where next() calls the hidden definition.
// Each name passes on to the same name, so a profiler behind this library still sees the call.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_DEFINE(name, parameters, arguments, around, ...)                 \
  int name parameters {                                                      \
    static auto* const next = clf::next_definition(name, #name);             \
    return around(__VA_ARGS__ __VA_OPT__(, )[&] { return next arguments; }); \
  }
#define CLF_BOTH_NAMES(name, ...) \
  CLF_DEFINE(MPI_##name, __VA_ARGS__) CLF_DEFINE(PMPI_##name, __VA_ARGS__)
// NOLINTEND(bugprone-macro-parentheses)

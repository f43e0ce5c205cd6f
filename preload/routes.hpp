// Where a call goes after this library: to the MPI, or first to a profiler behind this library.
#pragma once

#include "preload/interface.hpp"

namespace clf::preload {

// How a call has come here.
enum class Entrance : uint8_t { mpi_name, pmpi_name, from_darshan, count };

struct Description {
  const char* pmpi_name = "";
  Function* from_darshan = nullptr;
  // For a data call with the suffix _c: the one without it, and the index of the count.
  CallId small_form = CallId::count;
  int count_index = 0;
};

// Defined beside the exported functions.
Description description_of(CallId id);

struct Route {
  enum class To : uint8_t {
    unknown,  // Not looked up yet.
    nothing,  // The MPI lacks the call.
    mpi,
    profiler,  // One that will call this library again.
    stub,      // A library that only borrows MPI's names, as serial builds of programs have.
  };

  Function* next = nullptr;
  To to = To::unknown;
};

// `caller` is the address that the call returns to. Safe for any number of threads.
Route route_of(CallId id, Entrance entrance, const void* caller);

// For a profiler that has not called this library again after all. Later calls meet the front
// first.
void distrust_profiler(CallId id, Entrance entrance);

}  // namespace clf::preload

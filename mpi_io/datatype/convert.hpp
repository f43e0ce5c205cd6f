// MPI datatypes as nested FALLS, in time proportional to a type's description and not its pieces.
#pragma once

#include <mpi.h>

#include <cstdint>

#include "falls_core/falls.hpp"

namespace clf {

struct TypeLayout {
  // The bytes of one element in the order of MPI_Pack, at their displacements.
  FallsSet bytes;
  int64_t extent = 0;

  FallsSet elements(int64_t count) const { return bytes.repeated(0, extent, count); }
};

// The result is kept on the type, so only the first call for a type converts it. Thread-safe.
TypeLayout layout_of(MPI_Datatype type);

}  // namespace clf

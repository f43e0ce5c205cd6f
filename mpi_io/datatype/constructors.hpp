// What each of MPI's type constructors means in nested FALLS.
#pragma once

#include <unordered_map>

#include "mpi_io/datatype/contents.hpp"
#include "mpi_io/datatype/convert.hpp"

namespace clf {

using TypeLayouts = std::unordered_map<MPI_Datatype, TypeLayout>;

// The bytes of one element of a derived type. `parts` holds every one of contents.types().
// Consumes the arguments in `contents`.
FallsSet constructed_bytes(Contents& contents, const TypeLayouts& parts);

}  // namespace clf

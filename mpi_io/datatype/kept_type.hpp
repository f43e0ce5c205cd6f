// References to the types of a view, for MPI_File_get_view. The program may free its own.
#pragma once

#include <mpi.h>

#include "mpi_io/datatype/contents.hpp"

namespace clf {

// A type that is equivalent to `type`, and not committed unless it is a named one. Unlike a
// duplicate it copies no attributes, and hides a large-count constructor, which ROMIO cannot ask
// about.
inline MPI_Datatype keep_type(MPI_Datatype type) {
  if (Envelope(type).combiner == MPI_COMBINER_NAMED) return type;
  MPI_Datatype kept = MPI_DATATYPE_NULL;
  check_type_call(PMPI_Type_contiguous(1, type, &kept), "MPI_Type_contiguous");
  return kept;
}

inline void free_kept_type(MPI_Datatype type) {
  if (Envelope(type).combiner != MPI_COMBINER_NAMED) PMPI_Type_free(&type);
}

}  // namespace clf

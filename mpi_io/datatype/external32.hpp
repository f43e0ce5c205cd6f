// What a datatype is in the data representation external32.
#pragma once

#include <mpi.h>

#include <memory>
#include <optional>

#include "mpi_io/datatype/convert.hpp"
#include "mpi_io/datatype/signature.hpp"

namespace clf {

struct ExternalType {
  // What the same constructors give where scalars have external32's sizes and need no alignment:
  // displacements in elements scale, and those in bytes stay.
  TypeLayout layout;
  std::shared_ptr<const Signature> signature;
  // Bounds that were set, as by resizing. Types made from this one inherit them.
  std::optional<int64_t> lower_mark;
  std::optional<int64_t> upper_mark;
};

// The result is kept on the type. Thread-safe.
ExternalType external_type_of(MPI_Datatype type);

}  // namespace clf

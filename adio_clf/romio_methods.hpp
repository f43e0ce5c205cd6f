// ROMIO's data sieving and two-phase I/O over a clf file, for comparison with clf's own methods.
#pragma once

#include "mpi_io/methods/access_method.hpp"

namespace clf {

// Collective, like the result's destructor.
std::shared_ptr<GenericMethods> make_romio_methods(const Group& group,
                                                   const AccessSettings& settings);

}  // namespace clf

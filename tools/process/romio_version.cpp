// The one fact of the build that decides which library `clf run` prefers.
#include "tools/process/preload.hpp"

namespace clf {

std::string_view romio_mpich_version() {
  return CLF_MPICH_VERSION;
}

}  // namespace clf

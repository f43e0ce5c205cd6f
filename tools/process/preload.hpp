// The two libraries that put clf in front of a program's MPI, and how they get into LD_PRELOAD.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/mpi_library.hpp"

namespace clf {

inline constexpr std::string_view romio_library = "libclf_romio.so";
inline constexpr std::string_view mpi_library = "libclf_mpi.so";

enum class Preload {
  romio,  // The ADIO driver, for one version of MPICH.
  mpi,    // For every MPI that has a front.
};

// The version of MPICH that `romio_library` is for. Empty if this build has no such library.
std::string_view romio_mpich_version();
// For a program whose MPI is not known: the ADIO driver, if this build has it.
Preload default_preload();
// For a program that is linked with `mpi`. Throws, with the cause, if clf cannot serve that.
Preload preload_for(const MpiLibrary& mpi);

// Whether `mpi_library` can serve `abi`. Throws if that library is missing.
bool has_front(MpiAbi abi);
// The MPIs that have `abi`, for a message.
std::string_view family_name(MpiAbi abi);

using Variables = std::vector<std::pair<std::string, std::string>>;

// A value of LD_PRELOAD without clf's libraries.
std::string other_preloads(const std::string& preloads);
// The variables that load the library behind the others of `preloads`, since a profiler or a
// sanitizer has to be in front. LD_PRELOAD is the first. Throws if the library is missing.
Variables preload_variables(Preload preload, const std::string& preloads);

}  // namespace clf

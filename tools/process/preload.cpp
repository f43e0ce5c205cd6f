#include "tools/process/preload.hpp"

#include <fmt/format.h>

#include <boost/algorithm/string/classification.hpp>
#include <boost/algorithm/string/split.hpp>
#include <filesystem>

#include "base/error.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

std::string joined(const std::string& first, const std::string& second) {
  return first.empty() || second.empty() ? first + second : first + ":" + second;
}

}  // namespace

Preload default_preload() {
  return romio_mpich_version().empty() ? Preload::mpi : Preload::romio;
}

Preload preload_for(const MpiLibrary& mpi) {
  const std::string name = mpi.name.data();
  if (mpi.abi == MpiAbi::mpich && name == fmt::format("MPICH {}", romio_mpich_version()))
    return Preload::romio;
  if (mpi.abi == MpiAbi::unknown)
    throw Error(Code::unsupported, "clf does not know the binary interface of " + name);
  if (!has_front(mpi.abi)) {
    throw Error(Code::unsupported, fmt::format("this build of clf cannot serve {}: it has no {}",
                                               name, front_file(mpi.abi)));
  }
  return Preload::mpi;
}

bool has_front(MpiAbi abi) {
  return fs::exists(fs::path(library_path(mpi_library)).parent_path() / front_file(abi));
}

std::string_view family_name(MpiAbi abi) {
  constexpr auto names = std::to_array<std::string_view>(
      {"other MPIs", "MPICH's family (MPICH, MVAPICH, Intel MPI and Cray MPICH)", "Open MPI",
       "the standard ABI of MPI 5"});
  return names.at(static_cast<size_t>(abi));
}

std::string other_preloads(const std::string& preloads) {
  std::vector<std::string> libraries;
  boost::split(libraries, preloads, boost::is_any_of(": "));
  std::erase_if(libraries, [](const std::string& library) {
    const std::string name = fs::path(library).filename();
    return library.empty() || name.starts_with(romio_library) || name.starts_with(mpi_library);
  });
  return fmt::format("{}", fmt::join(libraries, ":"));
}

Variables preload_variables(Preload preload, const std::string& preloads) {
  const fs::path library = library_path(preload == Preload::romio ? romio_library : mpi_library);
  if (library.string().find_first_of(":;") != std::string::npos) {
    throw Error(Code::unsupported, fmt::format("cannot preload {}: the loader takes no colon or "
                                               "semicolon in a path",
                                               library.string()));
  }
  if (library.string().find(' ') == std::string::npos) {
    return {{"LD_PRELOAD", joined(other_preloads(preloads), library)}};
  }
  // A blank separates names in LD_PRELOAD, but not in LD_LIBRARY_PATH.
  return {{"LD_PRELOAD", joined(other_preloads(preloads), library.filename())},
          {"LD_LIBRARY_PATH", joined(variable("LD_LIBRARY_PATH"), library.parent_path())}};
}

}  // namespace clf

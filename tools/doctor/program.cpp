// `clf doctor PROGRAM`.
#include <fmt/core.h>

#include <algorithm>
#include <fstream>

#include "base/error.hpp"
#include "tools/doctor/doctor.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/process/preload.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

// MPIs keep the names of their inner functions for error messages, so stripping leaves them.
bool holds_mpi_code(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  for (std::string text; std::getline(file, text, '\0');) {
    if (text.starts_with("MPIR_") || text.starts_with("ompi_mpi_init")) return true;
  }
  return false;
}

// For a program that may load an MPI later, as Python does, or start another program.
Findings examine_untold(const std::string& fact) {
  const std::string under_run = default_preload() == Preload::romio
                                    ? fmt::format("MPICH {}", romio_mpich_version())
                                    : "the MPI of the mpiexec in PATH";
  return {{Verdict::note, fact},
          {Verdict::note, fmt::format("`clf exec` serves the MPI that it loads or starts later, if "
                                      "any; `clf run` takes that to be {}",
                                      under_run)}};
}

Diagnosis examine_launch(const LinkedMpi& linked, Preload preload) {
  try {
    const Mpiexec mpiexec = preload == Preload::romio ? default_mpiexec() : mpiexec_for(linked);
    return {Verdict::ok,
            fmt::format("`clf run` serves it with {} and {}",
                        preload == Preload::romio ? romio_library : mpi_library, mpiexec.path)};
  } catch (const Error& error) {
    return {Verdict::warning, fmt::format("`clf run` cannot start it: {}", error.what()),
            "put that MPI's mpiexec in PATH, or use `clf exec`"};
  }
}

Findings examine_shared(const LinkedMpi& linked) {
  Findings findings{
      {Verdict::note, fmt::format("it uses {} ({})", linked.mpi.name.data(), linked.library)}};
  const std::string rebuild = "build clf again with that MPI's mpicc in PATH";
  try {
    findings.push_back(examine_launch(linked, preload_for(linked.mpi)));
    findings.push_back(
        has_front(linked.mpi.abi)
            ? Diagnosis{Verdict::ok, fmt::format("`clf exec` serves it with {}", mpi_library)}
            : Diagnosis{Verdict::warning,
                        fmt::format("`clf exec` cannot serve it: this build has no {}",
                                    front_file(linked.mpi.abi)),
                        rebuild});
  } catch (const Error& error) {
    findings.push_back({Verdict::problem, error.what(),
                        linked.mpi.abi == MpiAbi::unknown
                            ? "build the program with one of the MPIs that plain `clf doctor` lists"
                            : rebuild});
  }
  return findings;
}

}  // namespace

Findings examine_program(const std::string& name) {
  using Kind = LinkedMpi::Kind;
  std::string path;
  try {
    path = locate_program(name);
  } catch (const Error& error) {
    return {{Verdict::problem, error.what(), "name an executable file, as you would for mpiexec"}};
  }
  const LinkedMpi linked = find_linked_mpi(path);
  if (linked.kind == Kind::shared) return examine_shared(linked);
  if (linked.kind == Kind::script)
    return examine_untold(
        "it is a script, or no program for this machine; ask about the programs that it runs");
  if (linked.kind == Kind::unloadable) {
    return {{Verdict::problem, "its MPI cannot be told: " + linked.cause,
             "load the modules, or set the LD_LIBRARY_PATH, that its jobs have"}};
  }
  if (holds_mpi_code(path)) {
    return {{Verdict::problem, "its MPI is linked statically, so no preload can come between them",
             "link it with the MPI's shared library"}};
  }
  if (linked.kind == Kind::none) return examine_untold("it is linked with no MPI library");
  return {{Verdict::problem, "it is linked statically, so it loads no preload",
           "if it is an MPI program, link it with the MPI's shared library"}};
}

}  // namespace clf

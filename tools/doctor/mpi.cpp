// `clf doctor` on MPI: the launcher, the ADIO driver's library, and the MPIs that have a front.
#include <dlfcn.h>
#include <fmt/core.h>

#include "base/error.hpp"
#include "tools/doctor/doctor.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/process/preload.hpp"
#include "tools/process/probe.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

constexpr auto reinstall = "install clf again, and move its folders only together";

// For a build without the ADIO driver, which has no MPI of its own.
Diagnosis examine_any_launcher() {
  const std::optional<Mpiexec> mpiexec = find_default_mpiexec();
  if (!mpiexec) {
    return {Verdict::note,
            "mpiexec is not in PATH; `clf exec` needs none on one host or under Slurm"};
  }
  if (mpiexec->family != Mpiexec::Family::unknown)
    return {Verdict::ok, fmt::format("{} is {}", mpiexec->path, mpiexec->title)};
  return {Verdict::warning,
          fmt::format("{} is neither Hydra nor Open MPI's: {}", mpiexec->path, mpiexec->title),
          "use `clf exec` with it; outside Slurm, daemons on other hosts need one of those two"};
}

Diagnosis examine_mpich_launcher() {
  const std::string remedy = fmt::format(
      "put the mpiexec of MPICH {} first in PATH (on Debian, install the package mpich)",
      romio_mpich_version());
  const std::optional<Mpiexec> mpiexec = find_default_mpiexec();
  if (!mpiexec) return {Verdict::problem, "mpiexec is not in PATH", remedy};
  const auto& [path, family, title, version] = *mpiexec;
  if (version.empty())
    return {Verdict::problem, fmt::format("{} is not MPICH's: {}", path, title), remedy};
  if (version == romio_mpich_version())
    return {Verdict::ok, fmt::format("{} is MPICH {}'s", path, version)};
  // Launchers and libraries of different versions mostly understand each other.
  return {Verdict::warning,
          fmt::format("{} is from MPICH {}, and clf was built for {}", path, version,
                      romio_mpich_version()),
          remedy};
}

// Loads the driver as a rank would, and prints the path and version of its MPI library.
void print_mpi_library(const std::string& driver) {
  // If a symbol is missing, the version that lacks it is still worth knowing.
  if (::dlopen(driver.c_str(), RTLD_NOW | RTLD_GLOBAL) == nullptr) {
    fmt::print("Loader: {}\n", ::dlerror());
    ::dlopen(driver.c_str(), RTLD_LAZY | RTLD_GLOBAL);
  }
  void* function = ::dlsym(RTLD_DEFAULT, "PMPI_Get_library_version");
  Dl_info library{};
  if (function == nullptr || ::dladdr(function, &library) == 0) return;
  // MPI allows this call before MPI_Init. No library has a longer limit for the text.
  std::string text(size_t{64} << 10, '\0');
  int length = 0;
  reinterpret_cast<int (*)(char*, int*)>(function)(text.data(), &length);
  fmt::print("Library: {}\nCalls itself: {}\n", library.dli_fname, text.c_str());
}

Diagnosis examine_library() {
  const std::string_view built_for = romio_mpich_version();
  std::string driver;
  try {
    driver = library_path(romio_library);
  } catch (const Error& error) {
    return {Verdict::problem, error.what(), reinstall};
  }
  const std::string output = probe([&] { print_mpi_library(driver); });
  const std::string library = text_after("Library:", output);
  const std::string version = text_after("MPICH Version:", output);
  const std::string remedy = fmt::format(
      "make the loader find MPICH {} (see LD_LIBRARY_PATH and LD_PRELOAD), or build clf again "
      "with the MPICH that your programs use",
      built_for);
  if (!library.empty() && version != built_for) {
    return {Verdict::problem,
            fmt::format("{} is {}, but {} was built for MPICH {}", library,
                        version.empty() ? text_after("Calls itself:", output) : "MPICH " + version,
                        romio_library, built_for),
            remedy};
  }
  if (const std::string cause = text_after("Loader:", output); library.empty() || !cause.empty()) {
    return {Verdict::problem,
            fmt::format("cannot load {}: {}", driver, cause.empty() ? first_line(output) : cause),
            remedy};
  }
  return {Verdict::ok,
          fmt::format("{} is MPICH {}, which {} was built for", library, version, romio_library)};
}

Findings examine_fronts() {
  try {
    library_path(mpi_library);
  } catch (const Error& error) {
    return {{Verdict::problem, error.what(), reinstall}};
  }
  Findings findings;
  for (const MpiAbi abi : {MpiAbi::mpich, MpiAbi::openmpi, MpiAbi::standard}) {
    const bool served = has_front(abi);
    findings.push_back({served ? Verdict::ok : Verdict::note,
                        fmt::format("{} {} {}", mpi_library,
                                    served ? "serves" : "was built without", family_name(abi))});
  }
  return findings;
}

}  // namespace

Findings examine_mpi() {
  Findings findings = examine_fronts();
  if (default_preload() == Preload::romio) {
    findings.insert(findings.end(), {examine_mpich_launcher(), examine_library()});
  } else {
    findings.insert(findings.end(),
                    {examine_any_launcher(),
                     {Verdict::note, fmt::format("this build has no {}, so {} serves every job",
                                                 romio_library, mpi_library)}});
  }
  return findings;
}

}  // namespace clf

#include "tools/process/mpiexec.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "base/error.hpp"
#include "tools/process/preload.hpp"
#include "tools/process/probe.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using Family = Mpiexec::Family;

// The bin beside the lib or lib64 that holds `library`, at whatever depth. Empty if there is none.
std::string programs_beside(const fs::path& library) {
  for (fs::path folder = library; folder.has_relative_path(); folder = folder.parent_path()) {
    if (folder.filename() == "lib" || folder.filename() == "lib64")
      return folder.parent_path() / "bin";
  }
  return "";
}

// Open MPI hands no variable to another host unless told to, and its -x may clash with the site's
// settings. These are the ones that a daemon's libraries read.
void add_daemon_variables(std::vector<std::string>& words) {
  words.emplace_back("env");
  for (char** pointer = environ; *pointer != nullptr; ++pointer) {
    const std::string_view entry = *pointer;
    if (entry.starts_with("LD_LIBRARY_PATH=") || entry.starts_with("UCX_"))
      words.emplace_back(entry);
  }
}

}  // namespace

std::vector<std::string> Mpiexec::helper_words(const std::vector<std::string>& hosts,
                                               const HostListWriter& write_list) const {
  const bool open_mpi = family == Family::open_mpi;
  std::vector<std::string> words{path};
  if (hosts.size() == 1) {
    words.insert(words.end(), {open_mpi ? "--host" : "-hosts", hosts.front()});
  } else if (open_mpi) {
    // Its other mappings take the hosts in an order of their own.
    words.insert(words.end(),
                 {"--hostfile", write_list(hosts), "--map-by", "seq", "--oversubscribe"});
  } else {
    words.insert(words.end(), {"-f", write_list(hosts), "-ppn", "1"});
  }
  words.insert(words.end(),
               {open_mpi ? "--wdir" : "-wdir", "/", "-n", std::to_string(hosts.size())});
  if (!open_mpi) return words;
  words.insert(words.end(), {"--bind-to", "none"});
  add_daemon_variables(words);
  return words;
}

std::string Mpiexec::rank_variable() const {
  return family == Family::open_mpi ? "OMPI_COMM_WORLD_RANK" : "PMI_RANK";
}

std::vector<std::string> Mpiexec::job_words(int ranks, const std::string& host_file) const {
  const bool open_mpi = family == Family::open_mpi;
  std::vector<std::string> words{path};
  // Like Hydra, it should start as many ranks as the user asks for.
  if (open_mpi) words.emplace_back("--oversubscribe");
  if (!host_file.empty()) words.insert(words.end(), {open_mpi ? "--hostfile" : "-f", host_file});
  words.insert(words.end(), {"-n", std::to_string(ranks)});
  return words;
}

std::string Mpiexec::host_line(const std::string& host, int ranks) const {
  return fmt::format("{}{}{}\n", host, family == Family::open_mpi ? " slots=" : ":", ranks);
}

bool is_mpiexec_name(std::string_view name) {
  for (const std::string stem : {"mpiexec", "mpirun"}) {
    for (const char* suffix : {"", ".hydra", ".mpich", ".openmpi"}) {
      if (name == stem + suffix) return true;
    }
  }
  return name == "orterun" || name == "prterun";
}

bool is_launcher_name(std::string_view name) {
  constexpr auto others = std::to_array<std::string_view>(
      {"aprun", "jsrun", "mpiexec.gforker", "mpirun_rsh", "prte", "srun"});
  return is_mpiexec_name(name) || std::ranges::count(others, name) != 0;
}

Mpiexec identify_mpiexec(const std::string& path) {
  const std::string output = probe_program({path, "--version"});
  const auto says = [&](const char* text) { return output.find(text) != std::string::npos; };
  Mpiexec mpiexec{.path = path, .title = first_line(output)};
  if (says("HYDRA")) {
    mpiexec.family = Family::hydra;
    mpiexec.mpich_version = text_after("Version:", output);
    mpiexec.title = "Hydra " + mpiexec.mpich_version;
  } else if (says("Intel(R) MPI")) {
    mpiexec.family = Family::hydra;
  } else if (says("(OpenRTE)") || says("(Open MPI)") || says("(PRRTE)")) {
    mpiexec.family = Family::open_mpi;
  }
  return mpiexec;
}

// On Debian, installing Open MPI takes over the name mpiexec, and the ADIO driver needs MPICH's.
std::optional<Mpiexec> find_default_mpiexec() {
  std::optional<std::string> path;
  if (default_preload() == Preload::romio) path = find_program("mpiexec.mpich");
  if (!path) path = find_program("mpiexec");
  return path ? std::optional(identify_mpiexec(*path)) : std::nullopt;
}

Mpiexec default_mpiexec() {
  const std::optional<Mpiexec> mpiexec = find_default_mpiexec();
  if (!mpiexec)
    throw Error(Code::not_found, "mpiexec is not in PATH; install an MPI, or load its module");
  return *mpiexec;
}

Mpiexec mpiexec_for(const LinkedMpi& linked) {
  const std::string_view name = linked.mpi.name.data();
  const bool open_mpi = name.starts_with("Open MPI");
  for (const std::string& folders :
       {programs_beside(fs::weakly_canonical(linked.library)), variable("PATH")}) {
    for (const char* program : {open_mpi ? "mpiexec.openmpi" : "mpiexec.mpich", "mpiexec"}) {
      const std::optional<std::string> path = find_program(program, folders);
      if (!path) continue;
      Mpiexec mpiexec = identify_mpiexec(*path);
      if (mpiexec.family == (open_mpi ? Family::open_mpi : Family::hydra)) return mpiexec;
    }
  }
  throw Error(Code::not_found,
              fmt::format("the mpiexec of {} is neither beside {} nor in PATH; name your launcher, "
                          "as in `clf exec -- srun PROGRAM`",
                          name, linked.library));
}

void forget_rank_placement(std::vector<std::string>& environment) {
  constexpr std::array starts{"HYDRA_BINDING=",
                              "HYDRA_HOST_FILE=",
                              "I_MPI_HYDRA_HOST_FILE=",
                              "I_MPI_JOB_RESPECT_",
                              "I_MPI_PIN",
                              "OMPI_MCA_hwloc_",
                              "OMPI_MCA_orte_default_hostfile=",
                              "OMPI_MCA_rmaps_",
                              "PRTE_MCA_hwloc_",
                              "PRTE_MCA_prte_default_hostfile=",
                              "PRTE_MCA_rmaps_"};
  std::erase_if(environment, [&](const std::string& entry) {
    return std::ranges::any_of(starts, [&](const char* start) { return entry.starts_with(start); });
  });
  // By default Intel MPI binds, and lets a batch system's slots override -ppn.
  environment.insert(environment.end(),
                     {"I_MPI_PIN=off", "I_MPI_JOB_RESPECT_PROCESS_PLACEMENT=off"});
}

}  // namespace clf

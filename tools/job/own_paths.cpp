#include "tools/job/own_paths.hpp"

#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>
#include <vector>

#include "base/pending_filter.hpp"
#include "storage_service/client/pending_paths.hpp"
#include "storage_service/rpc/link.hpp"
#include "tools/copy/paths.hpp"
#include "tools/hosts/served_paths.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/service/drain.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// From version 1.15 on, PnetCDF has an I/O library of its own, and uses MPI-IO only if it is told
// to. Earlier versions hand the hint on to MPI, which ignores it.
std::string with_mpi_io_driver(const std::string& hints) {
  if (hints.find("nc_driver") != std::string::npos) return hints;
  return fmt::format("{}{}nc_driver=mpiio", hints,
                     hints.empty() || hints.ends_with(';') ? "" : ";");
}

std::string describe_served(const JobUse& use) {
  std::vector<std::string> kinds;
  int64_t files = 0;
  for (const auto& [count, kind] : {std::pair{use.direct_opens, "direct"},
                                    {use.buffered_opens, "buffered"},
                                    {use.stored_opens, "stored in clf"}}) {
    if (count > 0) kinds.push_back(fmt::format("{} {}", count, kind));
    files += count;
  }
  if (files == 0) return "served no file";
  return fmt::format("served {} ({}): {} written, {} read", counted(files, "file"),
                     fmt::join(kinds, ", "), shown_size(use.bytes_written),
                     shown_size(use.bytes_read));
}

}  // namespace

void export_job_variables(Backing backing, uint64_t job) {
  if (backing == Backing::none) {
    forget_variable("CLF_BACKING");
  } else {
    ::setenv("CLF_BACKING", backing == Backing::buffered ? "buffered" : "direct", 1);
  }
  ::setenv("CLF_JOB", fmt::format("{:016x}", job).c_str(), 1);
  ::setenv("PNETCDF_HINTS", with_mpi_io_driver(variable("PNETCDF_HINTS")).c_str(), 1);
}

Backing backing_for_script(const DataDirectory& directory) {
  const std::string real_directory = std::filesystem::canonical(directory.path());
  // Servers that serve no path keep no filter, and buffer nothing.
  if (std::filesystem::exists(PendingFilter::path_for(real_directory).data()) ||
      served_directories(directory.config_path()).empty()) {
    return Backing::buffered;
  }
  report(
      "warning: files are served direct, since this host has no I/O server and the command would "
      "miss buffered ones here; put `clf exec --buffer` right before the launcher, or give this "
      "host a server");
  return Backing::direct;
}

void drain_enclosing_job(const std::string& own_directory) {
  const std::string config_path = variable("CLF_CONFIG");
  if (variable("CLF_BACKING") != "buffered" || config_path.empty()) return;
  const DataDirectory enclosing(parent_of(config_path));
  if (enclosing.path() == own_directory || !may_have_pending(enclosing)) return;
  // A script that submits its successor hands it these variables, and may have been killed since.
  if (const ControlFile control(enclosing); !control.has_jobs() && !control.has_watchdogs()) return;
  with_context("cannot drain the files of the enclosing `clf exec`", [&] {
    Client client(config_path);
    await_drains(client, DrainScope::all, "");
  });
}

void require_own_directory(const DataDirectory& directory) {
  directory.refresh();
  if (std::filesystem::exists(directory.config_path())) return;
  throw Error(
      Code::not_found,
      fmt::format("the job has moved or deleted {}, so its buffered files may not be at their "
                  "paths; move it back, and run `clf drain --data {}`",
                  directory.config_path(), directory.path()));
}

void warn_if_unserved(const DataDirectory& directory) {
  const std::string here = real_local_path(".");
  if (is_served(served_directories(directory.config_path()), here)) return;
  report(fmt::format(
      "warning: the service in {0} does not serve {1}, so files there go to the MPI's own I/O; "
      "stop it, and start it with `--serve {1}`",
      directory.path(), here));
}

std::string describe_use(const std::string& config_path, uint64_t job) {
  try {
    const JobUse use = Client(config_path, query_timeout).ask_manager(TakeUseRequest{{}, job});
    if (use.direct_opens + use.buffered_opens + use.stored_opens + use.passed_opens == 0)
      return "no MPI-IO of this command reached clf";
    if (use.passed_opens == 0) return describe_served(use);
    return fmt::format("{}; left {} to the MPI's own I/O, {}{}", describe_served(use),
                       counted(use.passed_opens, "file"), use.passed_opens > 1 ? "first " : "",
                       use.cause);
  } catch (...) {
    return current_error().within("cannot tell how much clf has served").what();
  }
}

}  // namespace clf

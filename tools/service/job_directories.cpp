#include "tools/service/job_directories.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/hosts/slurm.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

constexpr std::string_view recoverable_prefix = ".clf-job-";
constexpr std::string_view random_part = "XXXXXX";
// Longer than a job takes from making its directory to making the key, when it has joined.
constexpr auto start_window = 10min;

fs::path recoverable_root() {
  const std::string home = variable("HOME");
  return fs::absolute(::access(".", W_OK) == 0 || home.empty() ? "." : home);
}

bool may_be_starting(const DataDirectory& directory) {
  std::error_code gone;
  const fs::file_time_type changed = fs::last_write_time(directory.path(), gone);
  return gone || (!fs::exists(fs::path(directory.path()) / "clf.key", gone) &&
                  fs::file_time_type::clock::now() < changed + start_window);
}

// This process may be a step of a job whose `clf exec` was killed, and whose watchdog waits for it.
bool is_in_use(const DataDirectory& directory, const ControlFile& control) {
  if (control.has_jobs()) return true;
  std::error_code absent;
  return !variable("CLF_JOB").empty() && control.has_watchdogs() &&
         fs::equivalent(fs::path(variable("CLF_CONFIG")).parent_path(), directory.path(), absent);
}

// Where locks hold only within a host, as with Lustre's localflock, they do not show that job.
bool is_another_batch_jobs(const DataDirectory& directory, const StartOptions& options) {
  const std::string job = read_placement(directory).value_or(Placement()).slurm_job;
  return !job.empty() && !(options.allocation && options.allocation->job == job) &&
         is_job_alive(job);
}

// The watchdog of a job that has just ended may be waiting for its last step, or draining.
void await_watchdogs(const DataDirectory& directory, const ControlFile& control) {
  const auto is_free = [&] {
    throw_if_interrupted();
    return is_in_use(directory, control) || !control.has_watchdogs();
  };
  for (auto timeout = 2s; !wait_until(is_free, timeout); timeout = 60s)
    report(fmt::format("waiting for the job of {} to end and drain", directory.path()));
}

bool is_gone(const DataDirectory& directory) {
  return is_job_directory(directory) && !fs::exists(directory.path());
}

Drained drain_existing(const DataDirectory& directory, const StartOptions& options,
                       IfInUse if_in_use) {
  std::optional<ControlFile> control(std::in_place, directory);
  await_watchdogs(directory, *control);
  if (if_in_use == IfInUse::skip && is_in_use(directory, *control)) return Drained::all;
  const bool temporary = is_job_directory(directory);
  const auto stays = [&] {
    return is_in_use(directory, *control) || is_another_batch_jobs(directory, options) ||
           !(temporary || control->started_by_job());
  };
  // Without the lock, which others would have to wait for as long as the drain takes.
  Drained drained = finish_drains(directory, [&] {
    const ControlLock lock(*control, ControlLock::daemons);
    start_for_drain(directory, *control, options);
  });
  {
    const ControlLock lock(*control, ControlLock::daemons);
    if (drained == Drained::interrupted || stays()) return drained;
    if (drained == Drained::failed) {
      stop_service(directory, StoredData::keep, options.mpiexec);
      return drained;
    }
    const StoredData data = temporary ? StoredData::discard : StoredData::keep;
    drained = std::max(drained, drain_and_stop(directory, *control, data, options).drained);
  }
  // NFS cannot remove a directory with an open file.
  control.reset();
  if (temporary && is_queue_done(drained)) remove_job_directory(directory);
  return drained;
}

fs::path start_of_name(JobDirectoryPlace place) {
  switch (place) {
    case JobDirectoryPlace::local:
      return fs::absolute(temporary_root()) / "clf-";
    case JobDirectoryPlace::shared:
      return fs::absolute(".") / "clf-";
    case JobDirectoryPlace::local_recoverable:
      return fs::absolute(temporary_root()) / recoverable_prefix;
    case JobDirectoryPlace::recoverable:
      break;
  }
  return recoverable_root() / recoverable_prefix;
}

std::vector<DataDirectory> job_directories_in(const fs::path& root) {
  std::vector<DataDirectory> found;
  std::error_code unreadable;
  for (const fs::directory_entry& entry : fs::directory_iterator(root, unreadable)) {
    struct stat status {};
    if (!entry.path().filename().string().starts_with(recoverable_prefix) ||
        ::lstat(entry.path().c_str(), &status) != 0 || !S_ISDIR(status.st_mode) ||
        status.st_uid != ::geteuid()) {
      continue;
    }
    if (DataDirectory directory(entry.path()); is_job_directory(directory))
      found.push_back(std::move(directory));
  }
  return found;
}

}  // namespace

std::string make_job_directory(JobDirectoryPlace place) {
  std::string path = start_of_name(place);
  path += random_part;
  const std::string action = "cannot create " + path;
  if (::mkdtemp(path.data()) == nullptr) throw system_error(action, errno);
  return path;
}

void remove_job_directory(const DataDirectory& directory) {
  std::error_code failure;
  const auto is_removed = [&] {
    fs::remove_all(directory.path(), failure);
    return !failure;
  };
  if (!wait_until(is_removed, 1s))
    throw system_error("cannot remove " + directory.path(), failure.value());
}

bool is_job_directory(const DataDirectory& directory) {
  const std::string name = fs::path(directory.path()).filename();
  return name.starts_with(recoverable_prefix) &&
         name.size() == recoverable_prefix.size() + random_part.size();
}

std::vector<DataDirectory> job_directories() {
  std::vector<DataDirectory> found = job_directories_in(recoverable_root());
  std::error_code absent;
  if (fs::equivalent(recoverable_root(), temporary_root(), absent)) return found;
  std::ranges::copy_if(job_directories_in(fs::absolute(temporary_root())),
                       std::back_inserter(found), may_have_pending);
  return found;
}

// Its watchdog, or another job, may remove a job's directory at any moment.
Drained drain_directory(const DataDirectory& directory, const StartOptions& options,
                        IfInUse if_in_use) {
  try {
    return drain_existing(directory, options, if_in_use);
  } catch (...) {
    if (is_gone(directory)) return Drained::all;
    throw;
  }
}

void recover_job_directories(const StartOptions& options) {
  // The rest of the options is for the new service.
  const StartOptions launching{.allocation = options.allocation, .mpiexec = options.mpiexec};
  for (const DataDirectory& directory : job_directories()) {
    if (may_be_starting(directory)) continue;
    try {
      if (is_queue_done(drain_directory(directory, launching, IfInUse::skip))) continue;
    } catch (...) {
      throw_if_interrupted();
      report(current_error().within("warning: cannot clean up " + directory.path()).what());
      if (!may_have_pending(directory)) continue;
    }
    throw Error(Code::busy, fmt::format("the command was not started, since the job of {} has "
                                        "files that are not at their paths",
                                        directory.path()));
  }
}

}  // namespace clf

#include "tools/service/job_service.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/wait.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <filesystem>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/process/pipe.hpp"
#include "tools/service/job_directories.hpp"
#include "tools/terminal/output.hpp"

namespace clf {

namespace fs = std::filesystem;

JobService::JobService(const DataDirectory& directory, bool temporary, StartOptions options)
    : directory_(directory), temporary_(temporary), id_(random_id()), options_(std::move(options)) {
  Pipe pipe;
  std::fflush(nullptr);
  watchdog_ = ::fork();
  if (watchdog_ < 0) throw system_error("cannot start a process", errno);
  to_watchdog_ = std::move(pipe.writer);
  if (watchdog_ > 0) return;
  to_watchdog_ = Descriptor();
  run_watchdog(pipe.reader);
}

// The watchdog cleans up after a normal end too, so that a kill at any moment changes nothing.
JobService::~JobService() {
  control_.reset();
  to_watchdog_ = Descriptor();
  if (awaits_watchdog_) TEMP_FAILURE_RETRY(::waitpid(watchdog_, nullptr, 0));
}

void JobService::start() {
  const ControlFile& control = control_.emplace(directory_);
  const ControlLock lock(control, ControlLock::daemons);
  control.join_as_job();
  options_.for_job = true;
  options_.on_cold_start = [&] { control.set_started_by_job(true); };
  start_service(directory_, options_);
}

bool JobService::restart_daemons() const {
  try {
    const ControlLock lock(*control_, ControlLock::daemons);
    if (!start_service(directory_, options_)) return false;
    report("restarted the daemons that ended during the job");
    return true;
  } catch (...) {
    report(current_error().within("cannot restart the daemons that ended during the job").what());
    return false;
  }
}

void JobService::start_daemons(const ControlFile& control) const {
  const ControlLock lock(control, ControlLock::daemons);
  start_for_drain(directory_, control, options_);
}

Drained JobService::drain_queue() {
  const Drained drained = finish_drains(directory_, [this] { start_daemons(*control_); });
  awaits_watchdog_ = drained != Drained::interrupted;
  progress_.drain_failed = drained == Drained::failed;
  if (progress_.drain_failed) tell_watchdog();
  return drained;
}

void JobService::drain_earlier_jobs() {
  if (control_->has_jobs() || is_queue_done(drain_queue())) return;
  throw Error(Code::busy,
              "the command was not started, since an earlier job of this service has files that "
              "are not at their paths");
}

Drained JobService::drain() {
  // A new job in the same working directory passes a running one by, but waits for its watchdog.
  if (temporary_) control_->leave_as_job();
  return drain_queue();
}

std::string JobService::describe_location() const {
  const Placement placement = read_placement(directory_).value_or(Placement());
  std::vector<std::string> hosts;
  for (const Host& host : placement.hosts) {
    if (host.servers > 0) hosts.push_back(host.name);
  }
  if (hosts.empty()) hosts.push_back(own_name());
  return fmt::format(
      "stored in {1} on {2}. To get them: `clf start --data {0}`, then `clf cp -r --data {0} clf:/ "
      "TARGET`",
      directory_.path(), placement.storage_in(directory_).path(), fmt::join(hosts, ","));
}

void JobService::set_holds_results(bool value) {
  progress_.holds_results = value;
  tell_watchdog();
}

void JobService::tell_watchdog() const {
  if (::write(to_watchdog_.get(), &progress_, sizeof progress_) != sizeof progress_) {
    throw system_error("the process that cleans up after the job has gone", errno);
  }
}

std::string JobService::job_file(std::string_view suffix) const {
  return fmt::format("{}/{}{:016x}{}", directory_.path(), job_file_prefix, id_, suffix);
}

bool JobService::clean_up(const ControlFile& control, Progress progress) const {
  const auto [holds_results, drain_failed] = progress;
  if (holds_results) report("the job's files are still in clf, " + describe_location());
  if (holds_results && temporary_) {
    report(fmt::format("to delete them: `clf stop --discard --data {0}`, then `rm -r {0}`",
                       directory_.path()));
  }
  for (const char* suffix : {".conf", ".hosts", ".claims"}) fs::remove(job_file(suffix));
  const bool discard = temporary_ && !holds_results;
  const auto stays = [&] { return control.has_jobs() || !(discard || control.started_by_job()); };
  // Without the lock, which other jobs would have to wait for as long as the drain takes.
  const bool failed =
      drain_failed ||
      (!stays() && !is_queue_done(finish_drains(directory_, [&] { start_daemons(control); })));
  const ControlLock lock(control, ControlLock::daemons);
  if (stays()) return false;
  if (failed) {
    stop_service(directory_, StoredData::keep, options_.mpiexec);
    return false;
  }
  const StoredData data = discard ? StoredData::discard : StoredData::keep;
  return is_queue_done(drain_and_stop(directory_, control, data, options_).drained) && discard;
}

void JobService::run_watchdog(const Descriptor& from_parent) const {
  ::setsid();
  ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2}) {
    std::signal(number, SIG_IGN);
  }
  try {
    std::optional<ControlFile> control(std::in_place, directory_);
    control->join_as_watchdog();
    Progress progress;
    while (TEMP_FAILURE_RETRY(::read(from_parent.get(), &progress, sizeof progress)) > 0) {
    }
    const bool removes = clean_up(*control, progress);
    // NFS cannot remove a directory with an open file.
    control.reset();
    if (removes) remove_job_directory(directory_);
  } catch (...) {
    report(current_error().what());
    report(fmt::format("`clf stop --data {}` tries again", directory_.path()));
  }
  ::_exit(EXIT_SUCCESS);
}

}  // namespace clf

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
  TEMP_FAILURE_RETRY(::waitpid(watchdog_, nullptr, 0));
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
  if (::write(to_watchdog_.get(), &value, 1) != 1) {
    throw system_error("the process that cleans up after the job has gone", errno);
  }
}

std::string JobService::job_file(std::string_view suffix) const {
  return fmt::format("{}/{}{:016x}{}", directory_.path(), job_file_prefix, id_, suffix);
}

void JobService::clean_up(bool holds_results) const {
  if (holds_results) report("the job's files are still in clf, " + describe_location());
  if (holds_results && temporary_) {
    report(fmt::format("to delete them: `clf stop --discard --data {0}`, then `rm -r {0}`",
                       directory_.path()));
  }
  for (const char* suffix : {".conf", ".hosts", ".claims"}) fs::remove(job_file(suffix));
  const bool discard = temporary_ && !holds_results;
  {
    const ControlFile control(directory_);
    const ControlLock lock(control, ControlLock::daemons);
    if (control.has_jobs() || !(discard || control.started_by_job())) return;
    stop_service(directory_, discard ? StoredData::discard : StoredData::keep, options_.mpiexec);
  }
  // The ControlFile is closed first, since NFS cannot remove a directory with an open file.
  if (discard) fs::remove_all(directory_.path());
}

void JobService::run_watchdog(const Descriptor& from_parent) const {
  ::setsid();
  ::dup2(::open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2}) {
    std::signal(number, SIG_IGN);
  }
  bool holds_results = false;
  while (TEMP_FAILURE_RETRY(::read(from_parent.get(), &holds_results, 1)) > 0) {
  }
  try {
    clean_up(holds_results);
  } catch (...) {
    report(current_error().what());
    report(fmt::format("`clf stop --data {}` tries again", directory_.path()));
  }
  ::_exit(EXIT_SUCCESS);
}

}  // namespace clf

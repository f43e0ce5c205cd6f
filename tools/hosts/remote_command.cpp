#include "tools/hosts/remote_command.hpp"

#include <fmt/format.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <list>
#include <map>
#include <sstream>

#include "base/error_context.hpp"
#include "base/text.hpp"
#include "storage_service/config/config.hpp"
#include "tools/hosts/request_file.hpp"
#include "tools/hosts/slurm.hpp"
#include "tools/process/programs.hpp"
#include "tools/process/rank_environment.hpp"
#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Sets a report's lines apart from a launcher's messages and a login's greeting.
constexpr std::string_view report_mark = "clf-report:";
// The timeouts on the host itself are shorter, so that its report can name the daemon at fault.
constexpr auto examine_timeout = 60s;
constexpr auto work_timeout = 120s;
// For output that is still on its way when the process that printed it has ended.
constexpr auto output_timeout = 1s;
constexpr size_t max_pending_hosts = 64;
constexpr size_t max_named_failures = 3;
constexpr size_t max_quoted_output = 600;

// The word that starts a report's line about a daemon, and the set that it is in.
constexpr std::array<std::pair<std::string_view, Daemons DaemonStates::*>, 3> state_words{
    {{"folder", &DaemonStates::with_folder},
     {"running", &DaemonStates::running},
     {"memory", &DaemonStates::in_memory}}};

struct HostReport {
  DaemonStates states;
  bool complete = false;
  std::string error;
  std::string other_output;
};

HostReport parse_report(const std::string& output) {
  HostReport report;
  std::istringstream lines(output);
  for (std::string line; std::getline(lines, line);) {
    const size_t mark = line.find(report_mark);
    if (mark == line.npos) {
      if (trim(line).empty()) continue;
      report.other_output +=
          fmt::format("{}{}", report.other_output.empty() ? "" : "; ", trim(line));
      continue;
    }
    if (lines.eof()) break;  // The rest of the line is yet to come.
    const std::string text = line.substr(mark + report_mark.size());
    const std::string word = text.substr(0, text.find(' '));
    const std::string rest(trim(text.substr(word.size())));
    if (word == "end") {
      report.complete = true;
      report.error = rest;
    } else if (const std::optional<DaemonName> daemon = DaemonName::of_folder(rest)) {
      for (const auto& [known, set] : state_words) {
        if (word == known) (report.states.*set).insert(*daemon);
      }
    }
  }
  return report;
}

// Runs a program once on a host: as a step of the service's Slurm job, or else under mpiexec.
class HostLauncher {
 public:
  HostLauncher(const Placement& placement, const std::optional<Mpiexec>& mpiexec) {
    if (placement.slurm_job.empty()) {
      mpiexec_ = mpiexec ? *mpiexec : default_mpiexec();
    } else {
      steps_.emplace(placement.slurm_job);
    }
  }

  std::string name() const { return steps_ ? "srun" : "mpiexec"; }
  // The words before the program.
  std::vector<std::string> words(const std::string& host) const {
    return steps_ ? steps_->srun_words(host) : mpiexec_.helper_words(host);
  }

 private:
  std::optional<JobSteps> steps_;
  Mpiexec mpiexec_;
};

std::vector<std::string> launch_words(const DataDirectory& directory, const Placement& placement,
                                      const HostLauncher& launcher, const HostRequest& request) {
  std::vector<std::string> words = launcher.words(request.host);
  words.insert(words.end(),
               {own_path(), "--on-host", "--host", request.host, "--data", directory.path(),
                "--storage", placement.storage_in(directory).path(), "--action",
                std::string(action_names.at(static_cast<size_t>(request.action)))});
  if (request.lifetime == Lifetime::ends_with_caller) words.emplace_back("--stay");
  for (const DaemonName& daemon : request.daemons) words.push_back(daemon.folder());
  return words;
}

std::vector<std::string> launch_environment() {
  std::vector<std::string> environment = environment_without_preload();
  forget_slurm_job(environment);
  forget_rank_placement(environment);
  return environment;
}

// One run of `clf --on-host`. Each host has a launcher of its own, so that a failure has one cause.
class RemoteCommand {
 public:
  RemoteCommand(const DataDirectory& directory, const Placement& placement,
                const HostLauncher& launcher, const HostRequest& request)
      : host_(request.host),
        launcher_name_(launcher.name()),
        stays_(request.lifetime == Lifetime::ends_with_caller),
        deadline_(Clock::now() +
                  (request.action == HostAction::examine ? examine_timeout : work_timeout)),
        launcher_(launch_words(directory, placement, launcher, request), launch_environment(),
                  stays_ ? Lifetime::independent : Lifetime::ends_with_caller,
                  stays_ ? ForkMode::detached : ForkMode::direct) {}

  const std::string& host() const { return host_; }

  // Nothing while the host is at work.
  std::optional<HostReport> poll() {
    const std::optional<int> status = launcher_.status();
    HostReport report = parse_report(launcher_.output());
    if (report.complete && report.error.empty() && stays_) {
      launcher_.keep();
      return report;
    }
    // mpiexec waits for ever when its ssh has failed.
    if (!ended_ && (report.complete || launcher_.has_only_zombie_children())) ended_ = Clock::now();
    const bool ended = status || (ended_ && Clock::now() > *ended_ + output_timeout);
    if (!ended && Clock::now() < deadline_) return std::nullopt;
    if (report.complete) return report;
    report.error = fmt::format("{} {}", launcher_name_,
                               ended ? "could not run clf there" : "got no answer in time");
    if (!report.other_output.empty()) {
      report.error += ": " + report.other_output.substr(0, max_quoted_output);
    }
    return report;
  }

 private:
  std::string host_;
  std::string launcher_name_;
  bool stays_;
  Clock::time_point deadline_;
  std::optional<Clock::time_point> ended_;
  Subprocess launcher_;
};

Error combined_error(const std::map<std::string, std::string>& causes) {
  std::vector<std::string> parts;
  for (const auto& [host, cause] : causes) {
    if (parts.size() == max_named_failures) {
      parts.push_back(fmt::format("{} hosts failed in all", causes.size()));
      break;
    }
    parts.push_back(fmt::format("on {}: {}", host, cause));
  }
  return {Code::unreachable, fmt::format("{}", fmt::join(parts, "; "))};
}

DaemonStates send_requests(const DataDirectory& directory, const Placement& placement,
                           const std::optional<Mpiexec>& mpiexec, HostAction action,
                           const std::map<std::string, Daemons>& by_host) {
  if (by_host.empty()) return {};
  // Slurm ends the processes of a step with the step, so one that starts daemons stays with them.
  const Lifetime lifetime = action == HostAction::start && !placement.slurm_job.empty()
                                ? Lifetime::ends_with_caller
                                : Lifetime::independent;
  const bool stops = action == HostAction::stop || action == HostAction::discard;
  const HostLauncher launcher(placement, mpiexec);
  DaemonStates states;
  std::map<std::string, std::string> failures;
  std::list<RemoteCommand> commands;
  auto next = by_host.begin();
  const auto take_report = [&](RemoteCommand& command) {
    std::optional<HostReport> report = command.poll();
    if (!report) return false;
    if (!report->error.empty()) failures[command.host()] = report->error;
    for (const auto& [word, set] : state_words) (states.*set).merge(report->states.*set);
    return true;
  };
  const auto all_done = [&] {
    if (!stops) throw_if_interrupted();
    commands.remove_if(take_report);
    for (; next != by_host.end() && commands.size() < max_pending_hosts; ++next) {
      commands.emplace_back(directory, placement, launcher,
                            HostRequest{action, next->second, next->first, lifetime});
    }
    return commands.empty();
  };
  // This loop ends, since each RemoteCommand has a deadline of its own.
  while (!wait_until(all_done, work_timeout)) {
  }
  if (!failures.empty() && stops && !placement.slurm_job.empty() &&
      is_job_ending(placement.slurm_job)) {
    std::vector<HostRequest> requests;
    requests.reserve(failures.size());
    for (const auto& [host, cause] : failures) requests.push_back({action, by_host.at(host), host});
    for (const std::string& host : send_request_files(directory, requests)) {
      failures.erase(host);
      states.running.insert(by_host.at(host).begin(), by_host.at(host).end());
    }
  }
  if (!failures.empty()) throw combined_error(failures);
  return states;
}

void require_visible(const DataDirectory& directory) {
  directory.refresh();
  with_context("--data must be on a file system that all hosts see",
               [&] { read_key(directory.config_path()); });
}

DaemonStates serve_request(const Arguments& arguments) {
  const DataDirectory directory(arguments.value("data"));
  HostRequest request =
      parse_request(arguments.value("host"), arguments.value("action"), arguments.operands);
  if (arguments.has("stay")) request.lifetime = Lifetime::ends_with_caller;
  if (request.action == HostAction::examine || request.action == HostAction::start)
    require_visible(directory);
  return execute_request(directory, Storage(arguments.value("storage")), request);
}

// Keeps the Slurm step, and so its daemons, until they have ended. A signal means that the job is
// being ended, and that `clf stop` may not get a step of its own.
void stay_with_daemons(const Arguments& arguments) {
  sigset_t awaited;
  ::sigemptyset(&awaited);
  for (const int number : {SIGCHLD, SIGINT, SIGTERM, SIGHUP, SIGQUIT})
    ::sigaddset(&awaited, number);
  const BlockedSignals blocked;
  bool ending = deferred_signal() != 0;
  constexpr timespec poll_interval{.tv_nsec = 200'000'000};
  for (pid_t ended = 0; (ended = ::waitpid(-1, nullptr, WNOHANG)) >= 0;) {
    if (ended > 0) continue;
    const int number = ::sigtimedwait(&awaited, nullptr, ending ? &poll_interval : nullptr);
    ending |= number > 0 && number != SIGCHLD;
    if (!ending) continue;
    try {
      serve_request_file(DataDirectory(arguments.value("data")),
                         Storage(arguments.value("storage")), arguments.value("host"));
    } catch (...) {
      report(current_error().what());
    }
  }
}

// Exits with 0 even after reporting an error, so that the launcher adds no message of its own.
int on_host(const Arguments& arguments) {
  defer_signals();
  // `sbatch --signal` sends these to every step.
  for (const int number : {SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
  try {
    const DaemonStates states = serve_request(arguments);
    for (const auto& [word, set] : state_words) {
      for (const DaemonName& daemon : states.*set)
        fmt::print("{}{} {}\n", report_mark, word, daemon.folder());
    }
  } catch (...) {
    fmt::print("{}end {}\n", report_mark, shown_message(current_error().what()));
    return EXIT_SUCCESS;
  }
  fmt::print("{}end\n", report_mark);
  std::fflush(stdout);
  if (arguments.has("stay")) stay_with_daemons(arguments);
  return EXIT_SUCCESS;
}

}  // namespace

DaemonStates on_hosts(const DataDirectory& directory, const Placement& placement,
                      const std::optional<Mpiexec>& mpiexec, HostAction action,
                      const Daemons& daemons) {
  if (placement.hosts.empty()) {
    return execute_request(directory, placement.storage_in(directory), {action, daemons});
  }
  std::map<std::string, Daemons> by_host;
  for (const DaemonName& daemon : daemons) by_host[placement.host_of(daemon)].insert(daemon);
  return send_requests(directory, placement, mpiexec, action, by_host);
}

void check_hosts(const DataDirectory& directory, const Mpiexec& mpiexec, const Hosts& hosts) {
  std::map<std::string, Daemons> by_host;
  for (const Host& host : hosts) by_host[host.name] = {};
  send_requests(directory, Placement(), mpiexec, HostAction::examine, by_host);
}

Command on_host_command() {
  return {.name = "--on-host",
          .synopsis = "--host NAME --data DIR --storage PATH --action A [--stay] [DAEMON...]",
          .summary = "Do one host's part of `clf start` or `clf stop`",
          .details = "Those commands run it. It is no interface for anything else.",
          .options = {{"host", "NAME", "this host's name in the list of hosts"},
                      {"data", "DIR", "the service's directory"},
                      {"storage", "PATH", "the directory for this host's data"},
                      {"action", "A", "examine, start, stop or discard"},
                      {"stay", nullptr, "end with the daemons, and they with this process"}},
          .operands = Operands::optional,
          .run = on_host};
}

}  // namespace clf

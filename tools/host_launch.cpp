#include "tools/host_launch.hpp"

#include <dirent.h>
#include <fmt/format.h>
#include <sys/wait.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <list>
#include <map>
#include <sstream>

#include "storage_service/config/config.hpp"
#include "storage_service/config/text.hpp"
#include "tools/commands.hpp"
#include "tools/output.hpp"
#include "tools/programs.hpp"
#include "tools/signals.hpp"
#include "tools/slurm.hpp"
#include "tools/waiting.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Sets a report's lines apart from a launcher's messages and a login's greeting.
constexpr std::string_view report_mark = "clf-report:";
// A host's own limits are shorter, so that it can name the daemon at fault.
constexpr auto examine_patience = 60s;
constexpr auto work_patience = 120s;
// For output that is still on its way when the process that printed it has ended.
constexpr auto output_patience = 1s;
constexpr size_t max_pending_hosts = 64;
constexpr size_t max_named_failures = 3;
constexpr size_t max_quoted_output = 600;

struct Report {
  Presence presence;
  bool complete = false;
  std::string error;
  std::string other_output;
};

Report parse_report(const std::string& output) {
  Report report;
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
      (word == "running" ? report.presence.running : report.presence.with_folder).insert(*daemon);
    }
  }
  return report;
}

std::vector<std::string> launch_words(const DataDirectory& directory, const Placement& placement,
                                      const HostOrder& order) {
  std::vector<std::string> words = placement.slurm_job.empty()
                                       ? std::vector<std::string>{required_mpiexec(),
                                                                  "-hosts",
                                                                  order.host,
                                                                  "-wdir",
                                                                  "/",
                                                                  "-n",
                                                                  "1"}
                                       : srun_words(placement.slurm_job, order.host);
  words.insert(words.end(),
               {own_path(), "--on-host", "--host", order.host, "--data", directory.path(),
                "--storage", placement.storage_in(directory).path(), "--action",
                std::string(action_names.at(static_cast<size_t>(order.action)))});
  if (order.tie == Tie::to_caller) words.emplace_back("--stay");
  for (const DaemonName& daemon : order.daemons) words.push_back(daemon.folder());
  return words;
}

std::vector<std::string> launch_environment() {
  std::vector<std::string> environment = environment_without_romio();
  std::erase_if(environment, [](const std::string& variable) {
    // Daemons would inherit a binding that is meant for ranks, and mpiexec takes one list of hosts.
    return describes_slurm_job(variable) || variable.starts_with("HYDRA_BINDING=") ||
           variable.starts_with("HYDRA_HOST_FILE=");
  });
  return environment;
}

// One order on its way. Each host has a launcher of its own, so that a failure has one cause.
class Errand {
 public:
  Errand(const DataDirectory& directory, const Placement& placement, const HostOrder& order)
      : host_(order.host),
        launcher_name_(placement.slurm_job.empty() ? "mpiexec" : "srun"),
        stays_(order.tie == Tie::to_caller),
        deadline_(Clock::now() +
                  (order.action == Action::examine ? examine_patience : work_patience)),
        launcher_(launch_words(directory, placement, order), launch_environment(),
                  stays_ ? Tie::none : Tie::to_caller) {}

  const std::string& host() const { return host_; }

  // Nothing while the host is at work.
  std::optional<Report> poll() {
    const std::optional<int> status = launcher_.status();
    Report report = parse_report(launcher_.output());
    if (report.complete && report.error.empty() && stays_) {
      launcher_.keep();
      return report;
    }
    // mpiexec waits for ever when its ssh has failed.
    if (!ended_ && (report.complete || launcher_.waits_for_dead_children())) ended_ = Clock::now();
    const bool ended = status || (ended_ && Clock::now() > *ended_ + output_patience);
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

Error joined_failure(const std::map<std::string, std::string>& causes) {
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

Presence deliver(const DataDirectory& directory, const Placement& placement, Action action,
                 const std::map<std::string, Daemons>& by_host) {
  // Slurm ends the processes of a step with the step, so one that starts daemons stays with them.
  const Tie tie =
      action == Action::start && !placement.slurm_job.empty() ? Tie::to_caller : Tie::none;
  Presence presence;
  std::map<std::string, std::string> failures;
  std::list<Errand> errands;
  auto next = by_host.begin();
  const auto take_report = [&](Errand& errand) {
    std::optional<Report> report = errand.poll();
    if (!report) return false;
    if (!report->error.empty()) failures[errand.host()] = report->error;
    presence.with_folder.merge(report->presence.with_folder);
    presence.running.merge(report->presence.running);
    return true;
  };
  const auto all_done = [&] {
    if (action == Action::examine || action == Action::start) throw_if_interrupted();
    errands.remove_if(take_report);
    for (; next != by_host.end() && errands.size() < max_pending_hosts; ++next) {
      errands.emplace_back(directory, placement, HostOrder{action, next->second, next->first, tie});
    }
    return errands.empty();
  };
  // Each errand has a deadline of its own.
  while (!wait_until(all_done, work_patience)) {
  }
  if (!failures.empty()) throw joined_failure(failures);
  return presence;
}

void require_sight_of(const DataDirectory& directory) {
  // Opening the directory makes an NFS client drop what it has cached of it.
  if (DIR* stream = ::opendir(directory.path().c_str())) ::closedir(stream);
  try {
    read_key(directory.config_path());
  } catch (const Error& error) {
    throw error.within("--data must be on a file system that all hosts see");
  }
}

Presence obey(const Arguments& arguments) {
  const DataDirectory directory(arguments.value("data"));
  HostOrder order{
      .action = static_cast<Action>(parse_choice(arguments.value("action"), action_names)),
      .host = arguments.value("host"),
      .tie = arguments.has("stay") ? Tie::to_caller : Tie::none};
  for (const std::string& folder : arguments.operands) {
    const std::optional<DaemonName> daemon = DaemonName::of_folder(folder);
    if (!daemon) throw Error(Code::invalid_argument, fmt::format("{:?} is no daemon", folder));
    order.daemons.insert(*daemon);
  }
  if (order.action == Action::examine || order.action == Action::start) require_sight_of(directory);
  return carry_out(directory, Storage(arguments.value("storage")), order);
}

// The launcher gets status 0 for any order that is reported on, and so adds no message.
int on_host(const Arguments& arguments) {
  defer_signals();
  // `sbatch --signal` sends these to every step.
  for (const int number : {SIGUSR1, SIGUSR2}) std::signal(number, SIG_IGN);
  try {
    const Presence presence = obey(arguments);
    for (const DaemonName& daemon : presence.with_folder)
      fmt::print("{}folder {}\n", report_mark, daemon.folder());
    for (const DaemonName& daemon : presence.running)
      fmt::print("{}running {}\n", report_mark, daemon.folder());
  } catch (...) {
    fmt::print("{}end {}\n", report_mark, shown_message(current_error().what()));
    return EXIT_SUCCESS;
  }
  fmt::print("{}end\n", report_mark);
  std::fflush(stdout);
  while (arguments.has("stay") && deferred_signal() == 0 && ::wait(nullptr) > 0) {
  }
  return EXIT_SUCCESS;
}

}  // namespace

Presence on_hosts(const DataDirectory& directory, const Placement& placement, Action action,
                  const Daemons& daemons) {
  if (placement.hosts.empty()) {
    return carry_out(directory, placement.storage_in(directory), {action, daemons});
  }
  std::map<std::string, Daemons> by_host;
  for (const DaemonName& daemon : daemons) by_host[placement.host_of(daemon)].insert(daemon);
  return deliver(directory, placement, action, by_host);
}

void check_hosts(const DataDirectory& directory, const Hosts& hosts) {
  std::map<std::string, Daemons> by_host;
  for (const Host& host : hosts) by_host[host.name] = {};
  deliver(directory, Placement(), Action::examine, by_host);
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

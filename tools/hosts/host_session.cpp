#include "tools/hosts/host_session.hpp"

#include <fmt/format.h>

#include <map>
#include <utility>

#include "base/error.hpp"
#include "tools/hosts/request_file.hpp"
#include "tools/hosts/separate_steps.hpp"
#include "tools/hosts/slurm.hpp"

namespace clf {
namespace {

constexpr size_t max_named_failures = 3;

// Throws if any report has an error.
DaemonStates combine(HostReports reports) {
  DaemonStates states;
  std::vector<std::string> failures;
  for (auto& [host, report] : reports) {
    if (!report.error.empty()) failures.push_back(fmt::format("on {}: {}", host, report.error));
    states.with_folder.merge(report.states.with_folder);
    states.running.merge(report.states.running);
    states.in_memory.merge(report.states.in_memory);
  }
  if (failures.empty()) return states;
  if (const size_t count = failures.size(); count > max_named_failures) {
    failures.resize(max_named_failures);
    failures.push_back(fmt::format("{} hosts failed in all", count));
  }
  throw Error(Code::unreachable, fmt::format("{}", fmt::join(failures, "; ")));
}

}  // namespace

HostSession::HostSession(DataDirectory directory, Placement placement,
                         std::optional<Mpiexec> mpiexec)
    : directory_(std::move(directory)),
      placement_(std::move(placement)),
      mpiexec_(std::move(mpiexec)) {}

DaemonStates HostSession::execute(HostAction action, const Daemons& daemons) {
  if (placement_.hosts.empty())
    return execute_request(directory_, placement_.storage_in(directory_), {action, daemons});
  std::map<std::string, Daemons> by_host;
  for (const DaemonName& daemon : daemons) by_host[placement_.host_of(daemon)].insert(daemon);
  std::vector<HostRequest> requests;
  requests.reserve(by_host.size());
  for (const auto& [host, own] : by_host) requests.push_back({action, own, host});
  return send(requests);
}

void HostSession::check(const Hosts& hosts) {
  std::vector<HostRequest> requests;
  for (const Host& host : hosts) requests.push_back({HostAction::examine, {}, host.name});
  send(requests);
}

void HostSession::launch(const std::vector<HostRequest>& requests) {
  const Launcher& launcher = launcher_.emplace(directory_, placement_, mpiexec_);
  std::vector<std::string> hosts;
  hosts.reserve(requests.size());
  for (const HostRequest& request : requests) hosts.push_back(request.host);
  try {
    common_step_.emplace(launcher, hosts, !is_stop(requests.front().action));
  } catch (const Error&) {
    // Separate steps work on a full disk too, and meet any other cause again.
    common_step_.reset();
  }
}

bool HostSession::needs_request_files(HostAction action) const {
  return is_stop(action) && !placement_.slurm_job.empty() && is_job_ending(placement_.slurm_job);
}

void HostSession::stop_by_request_files(const std::vector<HostRequest>& requests,
                                        HostReports& reports) const {
  std::map<std::string, Daemons> daemons;
  for (const HostRequest& request : requests) {
    daemons[request.host] = request.daemons;
    reports.try_emplace(request.host,
                        HostReport{.error = "the Slurm job is ending, and clf does not answer"});
  }
  for (const std::string& host : send_request_files(directory_, requests))
    reports[host] = {.states = {.running = daemons[host]}};
}

DaemonStates HostSession::send(const std::vector<HostRequest>& requests) {
  if (requests.empty()) return {};
  const HostAction action = requests.front().action;
  if (!launcher_) launch(requests);
  HostReports reports = common_step_ ? common_step_->send(requests) : HostReports();

  std::vector<HostRequest> rest = requests;
  std::erase_if(rest, [&](const HostRequest& request) { return reports.contains(request.host); });
  if (!rest.empty() && !needs_request_files(action))
    reports.merge(send_in_separate_steps(*launcher_, rest));

  rest = requests;
  std::erase_if(rest, [&](const HostRequest& request) {
    return reports.contains(request.host) && reports[request.host].error.empty();
  });
  // Requests are without a report only if the job was ending before.
  if (reports.size() < requests.size() || (!rest.empty() && needs_request_files(action)))
    stop_by_request_files(rest, reports);
  return combine(std::move(reports));
}

}  // namespace clf

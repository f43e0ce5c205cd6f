#include "tools/hosts/common_step.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

// A launcher may take long to start its first helper. But then no launcher tells us that one host
// has failed while the others run, so a pause in the arrivals has to.
constexpr auto first_join_timeout = 60s;
constexpr auto next_join_timeout = 3s;

}  // namespace

CommonStep::CommonStep(const Launcher& launcher, const std::vector<std::string>& hosts,
                       bool may_start)
    : log_(std::in_place, launcher.directory()),
      step_(launcher, hosts, {"--requests", log_->path()}, may_start),
      hosts_(hosts.size()),
      join_deadline_(Clock::now() + first_join_timeout) {}

CommonStep::~CommonStep() {
  log_.reset();
  if (step_.reports().helpers() == hosts_) step_.await_exit();
}

std::optional<int> CommonStep::post(const Requests& requests) {
  has_posted_ = true;
  try {
    if (log_) return log_->post(requests);
  } catch (const Error&) {
    log_.reset();
  }
  return std::nullopt;
}

bool CommonStep::may_answer(const std::string& label) const {
  const Presence presence = step_.reports().presence(label);
  return presence == Presence::joined ||
         (presence == Presence::awaited && Clock::now() < join_deadline_);
}

bool CommonStep::collect(int round, Requests& pending, HostReports& reports) {
  const size_t helpers = step_.reports().helpers();
  const bool running = step_.poll();
  if (step_.reports().helpers() > helpers) join_deadline_ = Clock::now() + next_join_timeout;
  std::erase_if(pending, [&](const auto& entry) {
    const auto& [label, request] = entry;
    const std::optional<HostReport> report = step_.reports().report(label, round, request.daemons);
    if (report) reports[request.host] = *report;
    return report.has_value();
  });
  return running &&
         std::ranges::any_of(pending, [&](const auto& entry) { return may_answer(entry.first); });
}

HostReports CommonStep::send(const std::vector<HostRequest>& requests) {
  const HostAction action = requests.front().action;
  if (action != HostAction::examine) step_.set_has_daemons(action == HostAction::start);
  if (!step_.poll()) return {};
  Requests pending;
  for (const HostRequest& request : requests) {
    const std::string label = step_.label_of(request.host);
    const bool joined = step_.reports().presence(label) == Presence::joined;
    if (!has_posted_ || (joined && !silent_.contains(label))) pending[label] = request;
  }
  const std::optional<int> round = post(pending);
  if (!round) return {};

  HostReports reports;
  const bool timed_out = !wait_until(
      [&] {
        if (!is_stop(action)) throw_if_interrupted();
        return !collect(*round, pending, reports);
      },
      report_timeout(action));
  for (const auto& [label, request] : pending) {
    if (timed_out && step_.reports().presence(label) == Presence::joined) silent_.insert(label);
    // A start cannot be repeated, and a request that has used up its time gets no more.
    if (action == HostAction::start || silent_.contains(label))
      reports[request.host].error = step_.missing_report_cause(request.host);
  }
  // A helper that comes late must not do what another step has taken over.
  if (!pending.empty()) post({});
  return reports;
}

}  // namespace clf

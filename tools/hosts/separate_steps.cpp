#include "tools/hosts/separate_steps.hpp"

#include <list>

#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t max_pending_steps = 64;

std::vector<std::string> helper_arguments(const HostRequest& request) {
  std::vector<std::string> words = request_words(request);
  words.insert(words.begin(), {"--host", request.host});
  return words;
}

class SeparateStep {
 public:
  SeparateStep(const Launcher& launcher, const HostRequest& request)
      : request_(request),
        deadline_(Clock::now() + report_timeout(request.action)),
        step_(launcher, {request.host}, helper_arguments(request),
              request.action == HostAction::start) {}

  // Adds the host's report to `reports`, unless the host is still at work.
  bool collect(HostReports& reports) {
    const bool running = step_.poll();
    const std::optional<HostReport> report =
        step_.reports().report(std::string(only_label), only_round, request_.daemons);
    if (report) {
      step_.set_has_daemons(report->error.empty());
      step_.await_exit();
    } else if (running && Clock::now() < deadline_) {
      return false;
    }
    reports[request_.host] =
        report ? *report : HostReport{.error = step_.missing_report_cause(request_.host)};
    return true;
  }

 private:
  const HostRequest& request_;
  Clock::time_point deadline_;
  LauncherStep step_;
};

}  // namespace

HostReports send_in_separate_steps(const Launcher& launcher,
                                   const std::vector<HostRequest>& requests) {
  HostReports reports;
  std::list<SeparateStep> steps;
  auto next = requests.begin();
  const auto all_done = [&] {
    if (!is_stop(requests.front().action)) throw_if_interrupted();
    steps.remove_if([&](SeparateStep& step) { return step.collect(reports); });
    for (; next != requests.end() && steps.size() < max_pending_steps; ++next)
      steps.emplace_back(launcher, *next);
    return steps.empty();
  };
  // This loop ends, since each step has a deadline of its own.
  while (!requests.empty() && !wait_until(all_done, 1min)) {
  }
  return reports;
}

}  // namespace clf

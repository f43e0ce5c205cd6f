// The one launcher step that serves all hosts, for as many rounds of requests as a command has.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tools/hosts/launcher.hpp"
#include "tools/hosts/request_log.hpp"

namespace clf {

class CommonStep {
 public:
  // Throws if the directory has no room for the step's files.
  CommonStep(const Launcher& launcher, const std::vector<std::string>& hosts, bool may_start);
  // Dismisses the helpers. Under Slurm, those that have started daemons stay with them.
  ~CommonStep();

  // Takes requests of one action. The result lacks the hosts that the step does not reach, whose
  // requests are safe to send again. A signal interrupts all but a stop.
  HostReports send(const std::vector<HostRequest>& requests);

 private:
  using Clock = std::chrono::steady_clock;
  using Requests = std::map<std::string, HostRequest>;  // By label.

  // Nothing if the log takes no more. Then it is closed, and all helpers leave.
  std::optional<int> post(const Requests& requests);
  // Moves the answers of `round` from `pending` to `reports`. Returns whether more can come.
  bool collect(int round, Requests& pending, HostReports& reports);
  bool may_answer(const std::string& label) const;

  std::optional<RequestLog> log_;
  LauncherStep step_;
  size_t hosts_;
  bool has_posted_ = false;
  std::set<std::string> silent_;  // The labels of helpers that have joined, and then hung or died.
  // When to give up on the helpers that have not joined.
  Clock::time_point join_deadline_;
};

}  // namespace clf

#include "tests/faults/trial.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf::faults {

using namespace std::chrono_literals;

void Trial::judge(std::span<const Exchange> exchanges) {
  Damage& damage = saboteur().damage();
  judge_.step(exchanges, damage);
  damage.manager_power_cuts = 0;
  damage.server_power_cuts.clear();
}

void Trial::conclude(const std::vector<Exchange>& exchanges) {
  await(
      "a call", [&] { return !site().busy(); });
  diary().note("--");
  judge(exchanges);
  workload_.note(exchanges);
  for (const Exchange& each : exchanges) {
    constexpr std::array routes{"", ", locked", ", collective", ", cached"};
    const bool known = each.result.ok() || is_verdict(each);
    diary().count(fmt::format("{}: {}{}", known ? "answered" : "failed", to_string(each.call.verb),
                             routes.at(static_cast<size_t>(each.call.route))));
  }
}

void Trial::step() {
  std::vector<Exchange> exchanges = workload_.next_step(site().callers());
  for (int i = 0; i < client_count; ++i) site().begin(i, exchanges[i]);
  conclude(exchanges);
}

Result Trial::step(int client, Call call) {
  call.caller = site().callers().at(client);
  std::vector<Exchange> one{workload_.prepare(call)};
  site().begin(client, one.front());
  conclude(one);
  return one.front().result;
}

// A server may still have to find the manager again, and a short timeout may pass on a busy host.
Result Trial::ask_auditor(const Call& call) {
  for (const auto deadline = Clock::now() + hang_after;; site().poll(50ms)) {
    Exchange exchange{call};
    site().begin(auditor, exchange);
    await(
        "the audit", [&] { return !site().busy(); });
    const Code code = exchange.result.code;
    if (code == Code{} || (code == Code::not_found && call.verb == Verb::inspect))
      return exchange.result;
    if ((code != Code::unreachable && code != Code::timed_out) || Clock::now() > deadline)
      throw Violation("the service has not recovered: " + to_string(exchange));
  }
}

void Trial::audit() {
  recover();
  Damage& damage = saboteur().damage();
  judge({});
  std::vector<Result> inspections(name_count);
  for (int name = 0; name < name_count; ++name)
    inspections[name] = ask_auditor({.verb = Verb::inspect, .name = name});
  judge_.audit(inspections);
  damage.daemon_killed = damage.disk_error = damage.link_cut = false;
  diary().count("audits");
}

void Trial::finish(int percent_kept) {
  saboteur().cut_all_power(percent_kept);
  audit();
  if (ask_auditor({.verb = Verb::check}).value > 0 && !saboteur().damage().failed_sync)
    throw Violation("check_store reports a failed sync, but none has failed");
}

}  // namespace clf::faults

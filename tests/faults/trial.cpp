#include "tests/faults/trial.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf::faults {
namespace {

using namespace std::chrono_literals;

// Far more than all timeouts of an impatient call, and than any fault lasts.
constexpr auto hang_after = 60s;

}  // namespace

Trial::Trial(const Network& network, const Setup& setup, uint64_t seed)
    : site_(network, setup, diary_),
      workload_(setup, seed),
      saboteur_(site_, setup, diary_, ~seed),
      judge_(setup) {
  diary_.note(fmt::format("{} servers, cells of {} bytes, ucx {}, cache {}, patient {}",
                          setup.servers, setup.cell_size, setup.ucx, setup.cache, setup.patient));
  diary_.count(setup.ucx ? "runs over ucx" : "runs over tcp");
}

template <typename Condition>
void Trial::await(const std::string& what, Condition done, Clock::duration pause) {
  const auto deadline = Clock::now() + hang_after;
  for (auto next = saboteur_.act(); !done(); next = saboteur_.act()) {
    if (Clock::now() > deadline) throw Violation("hang: no end of " + what);
    site_.poll(std::min(next, pause));
  }
}

void Trial::await_daemons() {
  await(
      "a daemon's start", [&] { return site_.serving(); }, 1s);
}

void Trial::judge(std::span<const Exchange> exchanges) {
  Damage& damage = saboteur_.damage();
  judge_.step(exchanges, damage);
  damage.manager_power_cuts = 0;
  damage.server_power_cuts.clear();
}

void Trial::conclude(const std::vector<Exchange>& exchanges) {
  await(
      "a call", [&] { return !site_.busy(); }, 1s);
  diary_.note("--");
  judge(exchanges);
  workload_.note(exchanges);
  for (const Exchange& each : exchanges) {
    constexpr std::array routes{"", ", locked", ", collective", ", cached"};
    const bool known = each.result.ok() || is_verdict(each);
    diary_.count(fmt::format("{}: {}{}", known ? "answered" : "failed", to_string(each.call.verb),
                             routes.at(static_cast<size_t>(each.call.route))));
  }
}

void Trial::step() {
  std::vector<Exchange> exchanges = workload_.next_step(site_.callers());
  for (int i = 0; i < client_count; ++i) site_.begin(i, exchanges[i]);
  conclude(exchanges);
}

Result Trial::step(int client, Call call) {
  call.caller = site_.callers().at(client);
  std::vector<Exchange> one{workload_.prepare(call)};
  site_.begin(client, one.front());
  conclude(one);
  return one.front().result;
}

// A server may still have to find the manager again, and a short timeout may pass on a busy host.
Result Trial::ask_auditor(const Call& call) {
  for (const auto deadline = Clock::now() + hang_after;; site_.poll(50ms)) {
    Exchange exchange{call};
    site_.begin(auditor, exchange);
    await(
        "the audit", [&] { return !site_.busy(); }, 1s);
    const Code code = exchange.result.code;
    if (code == Code{} || (code == Code::not_found && call.verb == Verb::inspect))
      return exchange.result;
    if ((code != Code::unreachable && code != Code::timed_out) || Clock::now() > deadline)
      throw Violation("the service has not recovered: " + to_string(exchange));
  }
}

void Trial::audit() {
  saboteur_.relent();
  await_daemons();
  Damage& damage = saboteur_.damage();
  if (damage.link_cut)
    await(
        "traffic", [&] { return site_.network().settled(); }, 250ms);
  // Twice, because work may pass to a daemon that has been looked at.
  const auto idle = [&] {
    for (int look = 0; look < 2; ++look) {
      if (!std::ranges::all_of(site_.daemons(), &DaemonHost::idle)) return false;
    }
    return true;
  };
  await("the daemons' work", idle, 5ms);
  judge({});
  std::vector<Result> inspections(name_count);
  for (int name = 0; name < name_count; ++name)
    inspections[name] = ask_auditor({.verb = Verb::inspect, .name = name});
  judge_.audit(inspections);
  damage.daemon_killed = damage.disk_error = damage.link_cut = false;
  diary_.count("audits");
}

void Trial::finish(int percent_kept) {
  saboteur_.cut_all_power(percent_kept);
  audit();
  if (ask_auditor({.verb = Verb::check}).value > 0 && !saboteur_.damage().failed_sync)
    throw Violation("check_store reports a failed sync, but none has failed");
}

}  // namespace clf::faults

#include "tests/faults/trial.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf::faults {

using namespace std::chrono_literals;

void Trial::check(std::span<const Exchange> exchanges) {
  Damage& damage = injector().damage();
  checker_.step(exchanges, damage);
  damage.manager_power_cuts = 0;
  damage.server_power_cuts.clear();
}

void Trial::conclude(const std::vector<Exchange>& exchanges) {
  await("a call", [&] { return !site().busy(); });
  log().note("--");
  check(exchanges);
  workload_.note(exchanges);
  for (const Exchange& each : exchanges) {
    constexpr std::array routes{"", ", locked", ", collective", ", cached"};
    const bool known = each.result.ok() || is_verdict(each);
    log().count(fmt::format("{}: {}{}", known ? "answered" : "failed", to_string(each.call.verb),
                            routes.at(static_cast<size_t>(each.call.route))));
    if (each.call.holes.any()) log().count("accesses through irregular views");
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
    await("the audit", [&] { return !site().busy(); });
    const Code code = exchange.result.code;
    if (code == Code{}) return exchange.result;
    if ((code != Code::unreachable && code != Code::timed_out) || Clock::now() > deadline)
      throw Violation("the service has not recovered: " + to_string(exchange));
  }
}

void Trial::inspect_directory(const std::string& directory, NameTree::Entries& entries,
                              std::vector<Result>& inspections) {
  const auto listing = ask_auditor({.verb = Verb::list, .path = directory}).listing;
  for (int name = 0; name < name_count; ++name) {
    const Entry& entry = listing.at(name);
    const std::string path = NameTree::join(directory, name);
    if (entry.kind != Entry::Kind::none) entries[path] = entry;
    if (entry.kind == Entry::Kind::directory) inspect_directory(path, entries, inspections);
    if (entry.kind != Entry::Kind::file) continue;
    inspections.push_back(ask_auditor({.verb = Verb::inspect, .path = path}));
    if (inspections.back().handle.file != entry.maker)
      throw Violation("names: an open and a listing find different files at /" + path);
  }
}

void Trial::audit() {
  recover();
  Damage& damage = injector().damage();
  check({});
  NameTree::Entries entries;
  std::vector<Result> inspections;
  inspect_directory("", entries, inspections);
  checker_.audit(NameTree(std::move(entries)), inspections);
  damage.daemon_killed = damage.disk_error = damage.link_cut = false;
  log().count("audits");
}

void Trial::finish(int percent_kept) {
  injector().cut_all_power(percent_kept);
  audit();
  if (ask_auditor({.verb = Verb::check}).value > 0 && !injector().damage().failed_sync)
    throw Violation("check_store reports a failed sync, but none has failed");
}

}  // namespace clf::faults

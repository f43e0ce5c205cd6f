#include "tests/faults/run.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tests/faults/saboteur.hpp"

namespace clf::faults {
namespace {

using namespace std::chrono_literals;

// Far more than all timeouts of an impatient call, and than any fault lasts.
constexpr auto hang_after = 60s;

Setup choose_setup(Dice& dice) {
  return {.servers = dice.from(2, max_io_servers),
          .cell_size = dice.percent(3) ? 20'000 : dice.one_of({1, 8, 50, 200, 1024}),
          .ucx = dice.percent(25),
          .cache = dice.percent(30),
          .patient = dice.percent(70)};
}

class Run {
 public:
  Run(const Network& network, uint64_t seed, Diary& diary)
      : dice_(seed),
        setup_(choose_setup(dice_)),
        diary_(diary),
        site_(network, setup_, diary),
        workload_(setup_, dice_.next()),
        saboteur_(site_, setup_, diary, dice_.next()),
        judge_(setup_) {
    diary.note(fmt::format("{} servers, cells of {} bytes, ucx {}, cache {}, patient {}",
                           setup_.servers, setup_.cell_size, setup_.ucx, setup_.cache,
                           setup_.patient));
    diary.count(setup_.ucx ? "runs over ucx" : "runs over tcp");
  }

  std::string logs() const { return site_.logs(); }

  void play(const std::string& without_fsync) {
    await("the first start", [&] { return site_.serving(); });
    for (DaemonHost& daemon : site_.daemons())
      daemon.control().skip_file_syncs = daemon.role() == without_fsync;
    for (int i = 0; i < 4; ++i) step();
    for (int episodes = setup_.patient ? 10 : 5; episodes > 0; --episodes) {
      saboteur_.plan();
      for (int steps = dice_.from(3, 6); steps > 0; --steps) step();
      saboteur_.relent();
      audit();
    }
    saboteur_.cut_all_power();
    audit();
    if (ask_auditor({.verb = Verb::check}).value > 0 && !saboteur_.damage().failed_sync)
      throw Violation("check_store reports a failed sync, but none has failed");
  }

 private:
  template <typename Condition>
  void await(const std::string& what, Condition done, Clock::duration pause = 1s) {
    const auto deadline = Clock::now() + hang_after;
    for (auto next = saboteur_.act(); !done(); next = saboteur_.act()) {
      if (Clock::now() > deadline) throw Violation("hang: no end of " + what);
      site_.poll(std::min(next, pause));
    }
  }

  void judge(std::span<const Exchange> exchanges) {
    Damage& damage = saboteur_.damage();
    judge_.step(exchanges, damage);
    damage.manager_power_cuts = 0;
    damage.server_power_cuts.clear();
  }

  void step() {
    std::vector<Exchange> exchanges = workload_.next_step(site_.callers());
    diary_.note("--");
    for (int i = 0; i < client_count; ++i) site_.begin(i, exchanges[i]);
    await("a call", [&] { return !site_.busy(); });
    judge(exchanges);
    workload_.note(exchanges);
    for (const Exchange& each : exchanges) {
      constexpr std::array routes{"", ", locked", ", collective", ", cached"};
      const bool known = each.result.ok() || is_verdict(each);
      diary_.count(fmt::format("{}: {}{}", known ? "answered" : "failed", to_string(each.call.verb),
                               routes.at(static_cast<size_t>(each.call.route))));
    }
  }

  // A server may still have to find the manager again, and a short timeout may pass on a busy host.
  Result ask_auditor(const Call& call) {
    for (const auto deadline = Clock::now() + hang_after;; site_.poll(50ms)) {
      Exchange exchange{call};
      site_.begin(auditor, exchange);
      await("the audit", [&] { return !site_.busy(); });
      const Code code = exchange.result.code;
      if (code == Code{} || (code == Code::not_found && call.verb == Verb::inspect))
        return exchange.result;
      if ((code != Code::unreachable && code != Code::timed_out) || Clock::now() > deadline)
        throw Violation("the service has not recovered: " + to_string(exchange));
    }
  }

  void audit() {
    Damage& damage = saboteur_.damage();
    const auto idle = [&] { return std::ranges::all_of(site_.daemons(), &DaemonHost::idle); };
    await("a restart", [&] { return site_.serving(); });
    if (damage.link_cut)
      await(
          "traffic", [&] { return site_.network().settled(); }, 250ms);
    // Twice, because work may pass to a daemon that has been looked at.
    await(
        "the daemons' work", [&] { return idle() && idle(); }, 2ms);
    judge({});
    std::vector<Result> inspections(name_count);
    for (int name = 0; name < name_count; ++name)
      inspections[name] = ask_auditor({.verb = Verb::inspect, .name = name});
    judge_.audit(inspections);
    damage.daemon_killed = damage.disk_error = damage.link_cut = false;
    diary_.count("audits");
  }

  Dice dice_;
  Setup setup_;
  Diary& diary_;
  Site site_;
  Workload workload_;
  Saboteur saboteur_;
  Judge judge_;
};

}  // namespace

RunOutcome run_seed(const Network& network, uint64_t seed, const std::string& without_fsync) {
  Diary diary;
  Run run(network, seed, diary);
  RunOutcome outcome;
  try {
    run.play(without_fsync);
  } catch (const std::exception& error) {
    outcome.violation = error.what();
  }
  outcome.history = diary.text() + run.logs();
  outcome.counts = diary.counts();
  return outcome;
}

}  // namespace clf::faults

#include "tests/faults/saboteur.hpp"

#include <fmt/core.h>
#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>

namespace clf::faults {
namespace {

using namespace std::chrono_literals;

constexpr int any_host = -1;

// In the order of Saboteur::Kind.
constexpr std::array kind_names{"kill -9 of",          "SIGSTOP of",   "stalled call in",
                                "kill -9 of",          "SIGSTOP of",   "power cut of",
                                "power cut of",        "cut link of",  "short disk call in",
                                "failed disk call in", "full disk of", "failed sync in"};

void release(Trap& trap) {
  trap.state = Trap::off;
  ::syscall(SYS_futex, &trap.state, FUTEX_WAKE, 1);
}

}  // namespace

Saboteur::Fault Saboteur::choose() {
  using enum Kind;
  Fault fault{dice_.one_of({kill, kill, kill, kill, stop, stall, kill_client, stop_client,
                            power_cut, power_cut, power_cut_of_all, cut_link, cut_link, short_call,
                            failed_call, failed_call, full_disk, failed_sync})};
  const auto daemons = std::ssize(site_.daemons());
  const bool needs_disk = fault.kind >= short_call;
  fault.host = dice_.percent(25) ? 0 : dice_.below(needs_disk ? 1 + setup_.servers : daemons);
  fault.victim =
      needs_disk || fault.kind == stall || dice_.percent(75) ? fault.host : dice_.below(daemons);
  if (fault.kind == kill_client || fault.kind == stop_client)
    fault.victim = dice_.below(client_count);
  fault.trap = &site_.daemons()[fault.host].control().traps.at(faults_.size());
  const bool outlasts_calls = !setup_.patient && dice_.percent(70);
  fault.duration = 1ms * (outlasts_calls ? dice_.from(400, 2200) : dice_.below(30));
  fault.seed = dice_.next();
  return fault;
}

void Saboteur::arm(const Fault& fault) {
  using enum Trap::Effect;
  Trap& trap = *fault.trap;
  const auto set = [&](Trap::Effect effect, int error, unsigned points, int within) {
    trap.effect = effect;
    trap.error = error;
    trap.points = points;
    trap.countdown = dice_.from(1, within);
    trap.state = Trap::armed;
  };
  const int writes = fault.host == 0 ? 24 : 6;  // SQLite makes many for one change.
  switch (fault.kind) {
    case Kind::short_call:
      return set(shorten, 0, point::write | point::read, writes);
    case Kind::failed_call:
      if (dice_.percent(30)) return set(fail, EIO, point::resize | point::name, 2);
      return set(fail, EIO, (point::change & ~point::sync) | point::read, writes);
    case Kind::full_disk:
      return set(keep_failing, ENOSPC, point::write | point::create | point::allocate, writes);
    case Kind::failed_sync:
      return set(fail, EIO, point::sync, 2);
    default:
      if (dice_.percent(45) || fault.host > setup_.servers) return set(pause, 0, point::send, 12);
      if (dice_.percent(50)) return set(pause, 0, point::change & ~point::write, 3);
      return set(pause, 0, point::change, writes);
  }
}

// The kernel reports a failed sync once, so a server that dies or cannot write just then has no
// way to remember it. Such a sync therefore comes alone.
void Saboteur::plan() {
  faults_.clear();
  for (int count = dice_.from(1, 3); count > 0; --count) {
    Fault fault = choose();
    const bool alone = fault.kind == Kind::failed_sync && fault.host != 0;
    if (alone) faults_.clear();
    faults_.push_back(std::move(fault));
    if (alone) break;
  }
  for (const Fault& fault : faults_) arm(fault);
}

void Saboteur::kill(int host, const Fault& fault) {
  site_.daemons()[host].kill();
  site_.keep_down(host, *fault.end);
  damage_.daemon_killed = damage_.any_kill = true;
}

void Saboteur::cut_power(int host, Dice& dice) {
  DaemonHost& daemon = site_.daemons()[host];
  const int kept = dice.one_of({0, 0, 50, 90});
  const int lost = daemon.cut_power(kept, dice);
  diary_.note(fmt::format("{} has lost {} changes", daemon.name(), lost));
  if (lost > 0) diary_.count("fault: unsynced changes lost at " + daemon.role());
  damage_.daemon_killed = damage_.any_kill = true;
  if (host == 0) {
    ++damage_.manager_power_cuts;
    damage_.manager_rebooted = true;
  } else if (host <= setup_.servers) {
    damage_.server_power_cuts.insert(host - 1);
    damage_.boots.at(host - 1) = daemon.control().boot;
  }
}

void Saboteur::cut_all_power() {
  for (DaemonHost& daemon : site_.daemons()) daemon.kill();
  for (int host = 0; host < std::ssize(site_.daemons()); ++host) cut_power(host, dice_);
}

void Saboteur::cut_links(Fault& fault, int host, int peer, Dice& dice) {
  const int ways = fault.kind == Kind::cut_link ? dice.one_of({1, 2, 3, 3}) : 3;
  const auto set = [&network = site_.network(), host, peer, ways](bool works) {
    for (int other = 0; other < host_count; ++other) {
      if (peer != any_host && other != peer) continue;
      if ((ways & 1) != 0) network.set_link(host, other, works);
      if ((ways & 2) != 0) network.set_link(other, host, works);
    }
  };
  diary_.note(fmt::format("links between hosts {} and {} are cut, ways {}", host, peer, ways));
  set(false);
  fault.undo = [set] { set(true); };
  damage_.link_cut = true;
}

void Saboteur::strike(Fault& fault) {
  Dice dice(fault.seed);
  fault.end = Clock::now() + fault.duration;
  const int victim = fault.victim;
  const bool of_client = fault.kind == Kind::kill_client || fault.kind == Kind::stop_client;
  const std::string what =
      fmt::format("{} {}", kind_names.at(static_cast<size_t>(fault.kind)),
                  of_client                              ? "client"
                  : fault.kind == Kind::power_cut_of_all ? "all"
                                                         : site_.daemons()[victim].role());
  diary_.count("fault: " + what);
  diary_.note(fmt::format("FAULT {} ({}) for {} ms, at a call of kind {:#x} of host {}", what,
                          victim, fault.duration / 1ms, fault.trap->points, fault.host));
  switch (fault.kind) {
    case Kind::kill:
      kill(victim, fault);
      break;
    case Kind::stop:
      site_.daemons()[victim].stop();
      fault.undo = [this, victim] { site_.daemons()[victim].resume(); };
      break;
    case Kind::kill_client:
      site_.kill_client(victim);
      break;
    case Kind::stop_client:
      site_.client(victim).stop();
      fault.undo = [this, victim] { site_.client(victim).signal(SIGCONT); };
      break;
    case Kind::power_cut:
      // A host without power does not end its connections.
      if (dice.percent(30)) cut_links(fault, victim, any_host, dice);
      kill(victim, fault);
      cut_power(victim, dice);
      break;
    case Kind::power_cut_of_all:
      cut_all_power();
      for (int i = 0; i < client_count; ++i) {
        if (dice.percent(30)) site_.kill_client(i);
      }
      break;
    case Kind::cut_link:
      cut_links(fault, victim,
                dice.one_of(
                    {any_host, victim == 0 ? 1 : 0, first_client_host + dice.below(client_count)}),
                dice);
      break;
    case Kind::stall:
    case Kind::short_call:
      return;
    default:
      damage_.disk_error = true;
      damage_.failed_sync |= fault.kind == Kind::failed_sync && victim != 0;
      return;
  }
  release(*fault.trap);
}

void Saboteur::end(Fault& fault) {
  if (std::exchange(fault.over, true)) return;
  release(*fault.trap);
  if (fault.undo) fault.undo();
  if (fault.end) diary_.note(fmt::format("end of the fault at host {}", fault.host));
}

Clock::duration Saboteur::act() {
  Clock::duration pause = 200ms;
  for (Fault& fault : faults_) {
    if (!fault.end && fault.trap->state == Trap::sprung) strike(fault);
    if (!fault.end || fault.over) continue;
    const Clock::duration left = *fault.end - Clock::now();
    if (left <= 0s) end(fault);
    pause = std::clamp<Clock::duration>(left, 0s, pause);
  }
  return pause;
}

void Saboteur::relent() {
  for (Fault& fault : faults_) {
    int armed = Trap::armed;
    fault.trap->state.compare_exchange_strong(armed, Trap::off);
    if (armed == Trap::sprung && !fault.end) strike(fault);
  }
  for (Fault& fault : faults_) end(fault);
  for (int host = 0; host < first_client_host; ++host) site_.keep_down(host, {});
}

}  // namespace clf::faults

#include "tests/faults/fault_injector.hpp"

#include <fmt/core.h>
#include <linux/futex.h>
#include <sys/syscall.h>

#include <algorithm>

namespace clf::faults {
namespace {

using namespace std::chrono_literals;
using Kind = Fault::Kind;

void release(Trap& trap) {
  trap.state = Trap::off;
  ::syscall(SYS_futex, &trap.state, FUTEX_WAKE, 1);
}

Trap::Effect effect_of(Kind kind) {
  if (kind < Kind::short_call) return Trap::Effect::pause;
  if (kind == Kind::short_call) return Trap::Effect::shorten;
  return kind == Kind::full_disk ? Trap::Effect::keep_failing : Trap::Effect::fail;
}

}  // namespace

void FaultInjector::add(const Fault& fault) {
  Trap& trap = site_.daemons().at(fault.host).control().traps.at(faults_.size());
  faults_.push_back({fault, &trap});
  trap.effect = effect_of(fault.kind);
  trap.error = fault.kind == Kind::full_disk ? ENOSPC : fault.kind >= Kind::failed_call ? EIO : 0;
  trap.points = fault.points;
  trap.countdown = fault.nth;
  trap.state = Trap::armed;
}

void FaultInjector::cut_power(int host, int percent_kept) {
  DaemonHost& daemon = site_.daemons()[host];
  const int lost = daemon.cut_power(percent_kept, random_);
  log_.note(fmt::format("{} has lost {} changes", daemon.name(), lost));
  if (lost > 0) log_.count("power cuts that lost something: " + daemon.role());
  damage_.daemon_killed = damage_.any_kill = true;
  if (host == manager_host) {
    ++damage_.manager_power_cuts;
    damage_.manager_rebooted = true;
  } else if (host <= setup_.servers) {
    damage_.server_power_cuts.insert(host - 1);
    damage_.boots.at(host - 1) = daemon.control().boot;
  }
}

void FaultInjector::cut_all_power(int percent_kept) {
  for (DaemonHost& daemon : site_.daemons()) daemon.stop();
  for (int host = 0; host < std::ssize(site_.daemons()); ++host) cut_power(host, percent_kept);
}

void FaultInjector::cut_links(Armed& fault) {
  const auto set = [&network = site_.network(), cut = Fault(fault)](bool works) {
    for (int other = 0; other < host_count; ++other) {
      if (cut.peer != all_hosts && other != cut.peer) continue;
      if (cut.outward) network.set_link(cut.victim, other, works);
      if (cut.inward) network.set_link(other, cut.victim, works);
    }
  };
  log_.note(fmt::format("host {} {}-{} host {} is cut", fault.victim, fault.inward ? "<" : "",
                        fault.outward ? ">" : "", fault.peer));
  set(false);
  fault.undo = [set] { set(true); };
  damage_.link_cut = true;
}

void FaultInjector::report(const Fault& fault) {
  constexpr std::array kinds{"kill -9",    "SIGSTOP",         "stalled call",     "kill -9",
                             "SIGSTOP",    "power cut",       "silent power cut", "power cut",
                             "cut link",   "short disk call", "failed disk call", "full disk",
                             "failed sync"};
  const bool of_client = fault.kind == Kind::kill_client || fault.kind == Kind::stop_client;
  std::string whom = of_client ? "client" : site_.daemons()[fault.victim].role();
  if (fault.kind == Kind::power_cut_of_all) whom = "all";
  const std::string what = fmt::format("{}, {}", kinds.at(static_cast<size_t>(fault.kind)), whom);
  log_.count("fault: " + what);
  log_.note(fmt::format("FAULT {} ({}) for {} ms, at call {} among {:#x} of host {}", what,
                        fault.victim, fault.duration.count(), fault.nth, fault.points, fault.host));
}

void FaultInjector::strike(Armed& fault) {
  report(fault);
  fault.end = Clock::now() + fault.duration;
  const int victim = fault.victim;
  switch (fault.kind) {
    case Kind::kill:
      site_.daemons()[victim].kill();
      site_.keep_down(victim, *fault.end);
      damage_.daemon_killed = damage_.any_kill = true;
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
    case Kind::silent_power_cut:
      cut_links(fault);
      [[fallthrough]];
    case Kind::power_cut:
      cut_power(victim, random_.pick({0, 0, 50, 90}));
      site_.keep_down(victim, *fault.end);
      break;
    case Kind::power_cut_of_all:
      cut_all_power(random_.pick({0, 0, 50, 90}));
      break;
    case Kind::cut_link:
      cut_links(fault);
      break;
    default:  // The shim has done it.
      damage_.disk_error |= fault.trap->error != 0;
      damage_.failed_sync |= fault.kind == Kind::failed_sync && victim != manager_host;
      return;
  }
  release(*fault.trap);
}

void FaultInjector::end(Armed& fault) {
  if (std::exchange(fault.over, true)) return;
  release(*fault.trap);
  if (fault.undo) fault.undo();
  if (fault.end) log_.note(fmt::format("end of the fault at host {}", fault.host));
}

Clock::duration FaultInjector::act() {
  Clock::duration pause = 1s;
  for (Armed& fault : faults_) {
    if (!fault.end && fault.trap->state == Trap::sprung) strike(fault);
    if (!fault.end || fault.over) continue;
    const Clock::duration left = *fault.end - Clock::now();
    if (left <= 0s) end(fault);
    pause = std::clamp<Clock::duration>(left, 0s, pause);
  }
  return pause;
}

void FaultInjector::end_all() {
  for (Armed& fault : faults_) {
    int state = Trap::armed;
    fault.trap->state.compare_exchange_strong(state, Trap::off);
    if (state == Trap::sprung && !fault.end) strike(fault);
  }
  for (Armed& fault : faults_) end(fault);
  faults_.clear();
  for (int host = 0; host < first_client_host; ++host) site_.keep_down(host, {});
}

}  // namespace clf::faults

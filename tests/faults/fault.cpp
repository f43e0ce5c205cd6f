#include "tests/faults/fault.hpp"

#include <tuple>

namespace clf::faults {
namespace {

using enum Fault::Kind;

// The kinds of system calls to count, and about how many of them an episode has.
std::pair<unsigned, int> choose_points(const Fault& fault, const Setup& setup,
                                       SeededRandom& random) {
  const int writes = fault.host == manager_host ? 24 : 5;  // SQLite makes many for one change.
  switch (fault.kind) {
    case short_call:
      return {point::write | point::read, writes};
    case failed_call:
      if (fault.host != manager_host && random.percent(30))
        return {point::resize | point::name | point::allocate, 2};
      return {(point::change & ~point::sync) | point::read, writes};
    case full_disk:
      if (fault.host != manager_host && random.percent(30)) return {point::allocate, 3};
      return {point::write | point::create | point::allocate, writes};
    case failed_sync:
      return {point::sync, 2};
    default:
      if (fault.host > setup.servers || random.percent(45)) return {point::send, 14};
      if (random.percent(50)) return {(point::change & ~point::write) | point::allocate, 3};
      return {point::change, writes};
  }
}

Fault choose_fault(const Setup& setup, SeededRandom& random, int slack) {
  Fault fault{random.pick({kill, kill, kill, kill, kill, stop, stall, kill_client, stop_client,
                           power_cut, silent_power_cut, power_cut_of_all, cut_link, cut_link,
                           short_call, failed_call, failed_call, full_disk, failed_sync})};
  if (setup.ucx && fault.kind == cut_link) fault.kind = kill_client;
  if (setup.ucx && fault.kind == silent_power_cut) fault.kind = power_cut;
  const int daemons = 1 + setup.servers + (setup.cache ? 1 : 0);
  const bool of_disk = fault.kind >= short_call;
  fault.host =
      random.percent(20) ? manager_host : random.below(of_disk ? 1 + setup.servers : daemons);
  std::tie(fault.points, fault.nth) = choose_points(fault, setup, random);
  fault.nth = random.int_between(1, fault.nth * slack);
  const bool outlasts_calls = !setup.long_timeout && random.percent(70);
  fault.duration =
      std::chrono::milliseconds(outlasts_calls ? random.int_between(400, 2400) : random.below(30));
  fault.victim =
      of_disk || fault.kind == stall || random.percent(75) ? fault.host : random.below(daemons);
  if (fault.kind == kill_client || fault.kind == stop_client)
    fault.victim = random.below(client_count);
  if (fault.kind == cut_link) {
    fault.peer = random.pick({all_hosts, fault.victim == manager_host ? 1 : manager_host,
                              first_client_host + random.below(client_count)});
    fault.outward = random.percent(75);
    fault.inward = !fault.outward || random.percent(67);
  }
  return fault;
}

}  // namespace

// The kernel reports a failed sync once, so an I/O server that dies or cannot write just then has
// no way to remember it. Such a sync therefore comes alone.
std::vector<Fault> choose_faults(const Setup& setup, SeededRandom& random, int slack) {
  std::vector<Fault> faults;
  for (int count = random.int_between(1, 3); count > 0; --count) {
    const Fault& fault = faults.emplace_back(choose_fault(setup, random, slack));
    if (fault.kind == failed_sync && fault.host != manager_host) return {fault};
  }
  return faults;
}

Fault choose_fault_for_a_call(const Setup& setup, SeededRandom& random) {
  using namespace std::chrono_literals;
  Fault fault{random.pick({kill, kill, kill, kill, kill, stop, stall, short_call, failed_call,
                           failed_call, failed_call, full_disk, full_disk, failed_sync})};
  const bool of_disk = fault.kind >= short_call;
  const int daemons = 1 + setup.servers + (setup.cache && !of_disk ? 1 : 0);
  fault.host = random.below(daemons);
  fault.victim = of_disk || random.percent(75) ? fault.host : random.below(daemons);
  fault.points = choose_points(fault, setup, random).first;
  const bool counts_catalog_writes =
      fault.host == manager_host && (fault.points & point::write) != 0;
  fault.nth = random.int_between(1, counts_catalog_writes ? 16 : random.pick({1, 2, 4}));
  fault.duration = std::chrono::milliseconds(random.below(30));
  if (fault.kind == full_disk) fault.duration = 300ms;
  if (fault.kind == kill && setup.reconnect) fault.duration = 20s;
  return fault;
}

}  // namespace clf::faults

// A fault, which strikes at a counted system call of some daemon and lasts for a while.
#pragma once

#include <chrono>
#include <vector>

#include "tests/faults/call.hpp"
#include "tests/faults/random.hpp"
#include "tests/faults/shim.hpp"

namespace clf::faults {

// The hosts are the manager's, the I/O servers', the cache manager's, the clients' and the
// auditor's.
inline constexpr int manager_host = 0;
inline constexpr int first_client_host = 1 + max_io_servers + 1;
inline constexpr int host_count = first_client_host + client_count + 1;
inline constexpr int all_hosts = -1;

struct Fault {
  enum class Kind {
    kill,
    stop,
    stall,  // Only the call waits, and the daemon's other threads go on.
    kill_client,
    stop_client,
    power_cut,
    silent_power_cut,  // As with a real one, the host does not end its connections.
    power_cut_of_all,
    cut_link,
    short_call,
    failed_call,
    full_disk,
    failed_sync,
  };

  Kind kind = Kind::kill;
  // It strikes just before that host's daemon makes its `nth` call among `points`.
  int host = manager_host;
  unsigned points = point::send;
  int nth = 1;
  std::chrono::milliseconds duration{};
  int victim = host;  // A host, or the number of a client.
  // Of a cut link.
  int peer = all_hosts;
  bool outward = true;
  bool inward = true;
};

// One to three faults for an episode. A greater `slack` makes them strike that many times later.
std::vector<Fault> choose_faults(const Setup& setup, SeededRandom& random, int slack = 1);
// A fault of a daemon or its disk, which strikes within the next few calls of an MPI job. With a
// short `reconnect`, a daemon that is killed stays down until the fault is ended.
Fault choose_fault_for_a_call(const Setup& setup, SeededRandom& random);

}  // namespace clf::faults

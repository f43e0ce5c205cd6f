#include "rdma_transport/fallback.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <set>
#include <string>

#include "base/mutex.hpp"
#include "base/warning.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/rdma_devices.hpp"

namespace clf {
namespace {

// With this many silent hosts and none that has answered, the fault is taken to be this host's.
constexpr size_t max_silent_hosts = 3;

// What earlier connections of this process have shown.
struct History {
  Mutex mutex;
  std::set<std::string> silent_hosts GUARDED_BY(mutex);  // Not reached over the fabric.
  std::atomic<bool> fabric_has_worked = false;
  std::atomic_flag warned_of_shared_memory;
  std::atomic_flag warned_of_verbs;
};

// On a host without a fabric, TCP is what the user expects.
bool expects_verbs(const TransportSettings& settings) {
  return !settings.rdma_device.empty() || settings.rdma_port != 0 ||
         (host_has_rdma() && missing_rdma_support()) ||
         std::ranges::any_of(rdma_ports(),
                             [](const RdmaPort& port) { return port.active && port.supported; });
}

}  // namespace

bool Fallback::worth_trying(Transport transport) const {
  if (transport != Transport::verbs) return true;
  const std::string host = socket_.peer_host();
  auto& history = process_state<History>();
  const MutexLock lock(history.mutex);
  return !history.silent_hosts.contains(host) &&
         (history.fabric_has_worked || history.silent_hosts.size() < max_silent_hosts);
}

void Fallback::note_failure(Transport transport, const Error& cause) {
  (transport == Transport::verbs ? verbs_failure_ : shared_memory_failure_) = cause;
}

void Fallback::note_grant(Transport transport) const {
  auto& history = process_state<History>();
  const auto warn_first = [&](std::atomic_flag& warned, const Error& cause) {
    if (warned.test_and_set()) return;
    warn(fmt::format("data for the server at {} takes the slower transport {}: {}",
                     socket_.peer_address(), to_string(transport), cause.what()));
  };
  if (shared_memory_failure_ && socket_.stays_on_this_host())
    warn_first(history.warned_of_shared_memory, *shared_memory_failure_);
  if (transport == Transport::verbs) history.fabric_has_worked = true;
  if (!verbs_failure_) return;
  if (!history.warned_of_verbs.test() && expects_verbs(settings_))
    warn_first(history.warned_of_verbs, *verbs_failure_);
  // Other failures, as at a daemon's bound on registered memory, cost no wait and may not last.
  if (verbs_failure_->code() == Code::timed_out || verbs_failure_->code() == Code::unreachable) {
    const MutexLock lock(history.mutex);
    history.silent_hosts.insert(socket_.peer_host());
  }
}

}  // namespace clf

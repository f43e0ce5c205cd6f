// `clf doctor` on the transport: what connections really get, within this process and to a service.
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <future>
#include <map>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "tools/doctor/doctor.hpp"
#include "tools/service/health.hpp"

namespace clf {
namespace {

// The transport that a test connection got, or why it failed.
struct Probe {
  std::optional<Transport> transport;
  std::string failure;
  Code code{};
};

ConnectOptions options_for(const Config& config, Transport transport) {
  return {.transport = transport, .payloads = true, .settings = config.transport_settings};
}

Probe attempt(const std::function<Transport()>& connection) {
  try {
    return {connection()};
  } catch (const Error& error) {
    return {std::nullopt, error.what(), error.code()};
  }
}

// Sends a payload to the staging area and fetches it back.
Transport round_trip(const std::string& address, const Key& key, const ConnectOptions& options) {
  const std::unique_ptr<Channel> channel = connect(address, key, options);
  const Deadline deadline = Deadline::clock::now() + options.timeout;
  const uint64_t sent = random_id();
  uint64_t fetched = 0;
  channel->acquire_staging(sizeof sent, deadline);
  channel->send({}, Memory::contiguous(&sent, sizeof sent), 0);
  while (!channel->receive()) {
    if (!wait({{channel.get()}}, deadline)) throw Error(Code::timed_out, "no answer came back");
  }
  channel->fetch(Memory::contiguous(&fetched, sizeof fetched), deadline);
  channel->release_staging();
  if (fetched != sent) throw Error(Code::io, "the bytes that came back are not those sent");
  return channel->transport();
}

Probe probe_loopback(const Config& config, Transport transport) {
  return attempt([&] {
    const Key key = Key::generate();
    const std::unique_ptr<Listener> listener = listen(key, {.settings = config.transport_settings});
    // The daemon's failures reach the client, so its own account of them is dropped.
    const std::future<void> daemon = std::async(std::launch::async, [&] {
      const std::unique_ptr<Peer> peer = listener->accept();
      if (!peer) return;
      peer->handshake();
      while (peer->receive()) peer->send({}, peer->staging());
    });
    try {
      return round_trip(listener->address(), key, options_for(config, transport));
    } catch (...) {
      listener->interrupt();
      throw;
    }
  });
}

bool over_rc(const Config& config) {
  return config.transport == Transport::ucx && config.transport_settings.ucx_path == UcxPath::rc;
}

std::string title(Transport transport, const Config& config) {
  if (transport != Transport::ucx) return std::string(to_string(transport));
  return over_rc(config) ? "ucx over rc" : "ucx over shared memory";
}

std::string remedy_for(const Probe& probe, Transport transport, const Config& config) {
  if (transport == Transport::tcp || transport == Transport::automatic)
    return "bring up the loopback interface, and let this user open TCP connections on it";
  if (probe.failure.find("load UCX") != std::string::npos)
    return "install UCX 1.13 or later (on Debian, the package libucx0), or set ucx_path to shm";
  if (probe.failure.find("built without") != std::string::npos ||
      probe.failure.find("load the RDMA") != std::string::npos)
    return "install those libraries and use a clf that was built with them, or set transport, "
           "rdma_device and rdma_port to auto";
  if (transport == Transport::ucx && !over_rc(config))
    return "allow System V shared memory: see `ipcs -l`, and the sysctl kernel.shmmax";
  if (probe.code == Code::limit || probe.code == Code::no_memory)
    return "raise the locked-memory limit, `ulimit -l`, or registered_memory in clf.conf";
  if (rdma_ports().empty()) {
    return "set transport, rdma_device and rdma_port to auto, or use a host with an RDMA device; "
           "scripts/with-softroce runs a command with an emulated one";
  }
  return "name an active port from the list above in rdma_device and rdma_port, or set them to "
         "auto";
}

Findings examine_explicit(const Config& config) {
  const Probe probe = probe_loopback(config, config.transport);
  if (!probe.transport)
    return {{Verdict::problem, probe.failure, remedy_for(probe, config.transport, config)}};
  const std::string name = title(config.transport, config);
  const Diagnosis here{Verdict::ok, "on one host: " + name};
  if (config.transport == Transport::ucx && !over_rc(config))
    return {here, {Verdict::note, "between hosts: none; that takes ucx_path = rc, or auto"}};
  return {here, {Verdict::ok, "between hosts: " + name}};
}

Findings examine_automatic(const Config& config) {
  const Probe local = probe_loopback(config, Transport::automatic);
  if (!local.transport)
    return {{Verdict::problem, local.failure, remedy_for(local, Transport::automatic, config)}};
  Findings findings{{Verdict::ok, "on one host: " + title(*local.transport, config)}};
  if (*local.transport != Transport::ucx) {
    Config shared = config;
    shared.transport_settings.ucx_path = UcxPath::shared_memory;
    const Probe ucx = probe_loopback(shared, Transport::ucx);
    findings.push_back({Verdict::warning, "shared memory would be faster: " + ucx.failure,
                        remedy_for(ucx, Transport::ucx, config)});
  }

  const TransportSettings& settings = config.transport_settings;
  const Probe verbs = probe_loopback(config, Transport::verbs);
  findings.push_back(
      {Verdict::ok, verbs.transport ? "between hosts: verbs, or tcp to one without an RDMA device"
                                    : "between hosts: tcp"});
  const bool asked = !settings.rdma_device.empty() || settings.rdma_port != 0;
  if (!verbs.transport && (asked || std::ranges::any_of(rdma_ports(), &RdmaPort::supported))) {
    findings.push_back({asked ? Verdict::problem : Verdict::warning, verbs.failure,
                        remedy_for(verbs, Transport::verbs, config)});
  }
  if (settings.ucx_path == UcxPath::rc) {
    // GCC 12 reports an overrun that cannot happen if this is moved rather than copied.
    const Diagnosis unused{Verdict::note, "ucx_path = rc applies only where the transport is ucx"};
    findings.push_back(unused);
  }
  return findings;
}

// Servers with the same outcome share one finding.
Findings examine_servers(const std::vector<DaemonStatus>& daemons, const Key& key,
                         const Config& config) {
  std::map<std::pair<Verdict, std::string>, std::vector<int>> outcomes;
  for (const DaemonStatus& daemon : daemons) {
    if (daemon.role != "io" || !daemon.error.empty()) continue;
    const Probe probe = attempt([&] {
      return connect(daemon.address, key, options_for(config, config.transport))->transport();
    });
    outcomes[probe.transport ? std::pair(Verdict::ok, title(*probe.transport, config))
                             : std::pair(Verdict::problem, probe.failure)]
        .push_back(daemon.index);
  }
  Findings findings;
  for (const auto& [outcome, servers] : outcomes) {
    const auto& [verdict, text] = outcome;
    findings.push_back({verdict,
                        fmt::format("to I/O server{} {}: {}", servers.size() == 1 ? "" : "s",
                                    fmt::join(servers, ", "), text),
                        verdict == Verdict::ok
                            ? ""
                            : "mend what `clf doctor` finds on the server's host; a server "
                              "sees new settings and limits after `clf stop` and `clf start`"});
  }
  return findings;
}

}  // namespace

Findings examine_transport(const Config& config) {
  return config.transport == Transport::automatic ? examine_automatic(config)
                                                  : examine_explicit(config);
}

Findings examine_service(const std::string& config_path, const Config& config) {
  const std::string start = fmt::format(
      "run `clf start --data {}`", std::filesystem::absolute(config_path).parent_path().string());
  const std::vector<DaemonStatus> daemons = query_daemons(config_path);
  if (!daemons.front().error.empty()) {
    return {{Verdict::problem, describe_failure(daemons.front()),
             start + ", or if it runs, use its own clf.conf and clf.key"}};
  }
  Findings findings = examine_servers(daemons, read_key(config_path), config);
  for (const DaemonStatus& daemon : daemons) {
    if (daemon.error.empty()) continue;
    const Verdict verdict = daemon.role == "cache" ? Verdict::warning : Verdict::problem;
    findings.push_back({verdict, describe_failure(daemon), start});
  }
  return findings;
}

}  // namespace clf

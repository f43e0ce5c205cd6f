// `clf doctor` on the RDMA devices and on the memory that they may pin. No finding here is a
// Verdict::problem: examine_transport() decides whether a lack matters.
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/verbs/unmap_watch.hpp"
#include "tools/doctor/doctor.hpp"

namespace clf {
namespace {

Diagnosis examine_port(const RdmaPort& port) {
  if (port.link_layer.empty()) {
    return {Verdict::warning, fmt::format("{} is {}", port.device, port.state),
            "give this user read and write access to /dev/infiniband/*"};
  }
  const bool ethernet = port.link_layer == "Ethernet";
  const std::string text =
      fmt::format("{} port {} ({}) is {}", port.device, port.number, port.link_layer, port.state);
  if (!port.supported)
    return {Verdict::note, text + ", but is neither InfiniBand nor RoCE, so clf does not use it"};
  if (!port.active) {
    return {Verdict::warning, text,
            ethernet ? "check the cable, and bring up the interface that `rdma link` names"
                     : "check the cable, and that a subnet manager such as opensm is running"};
  }
  if (port.addresses.empty()) {
    return {Verdict::warning, text + ", but no IP address leads to it, which verbs needs",
            fmt::format("give its {} interface an address, and run `modprobe rdma_ucm`",
                        ethernet ? "Ethernet" : "IPoIB")};
  }
  return {Verdict::ok, fmt::format("{} at {}; {} Gb/s; {} pieces and {} bytes to a work request",
                                   text, fmt::join(port.addresses, ", "), port.gigabits,
                                   port.max_elements, port.max_message)};
}

std::string in_units(int64_t bytes) {
  return bytes >= 1 << 20 ? fmt::format("{} MiB", bytes >> 20) : fmt::format("{} KiB", bytes >> 10);
}

}  // namespace

Findings examine_devices() {
  if (const auto missing = missing_rdma_support()) {
    if (!host_has_rdma()) return {{Verdict::note, *missing}};
    return {{Verdict::warning, "this host has an RDMA device, but " + *missing,
             "install rdma-core's libibverbs and librdmacm, and build clf with their headers"}};
  }
  const std::vector<RdmaPort> ports = rdma_ports();
  Findings findings(ports.size());
  std::ranges::transform(ports, findings.begin(), examine_port);
  std::error_code absent;
  for (const auto& entry : std::filesystem::directory_iterator("/sys/class/infiniband", absent)) {
    const std::string device = entry.path().filename();
    if (std::ranges::count(ports, device, &RdmaPort::device) != 0) continue;
    findings.push_back({Verdict::warning,
                        fmt::format("the kernel has {}, but programs cannot use it", device),
                        "run `modprobe ib_uverbs`, install ibverbs-providers, and in a container "
                        "pass /dev/infiniband in"});
  }
  if (findings.empty()) findings.push_back({Verdict::note, "this host has no RDMA device"});
  return findings;
}

Findings examine_locked_memory(const Config& config) {
  const std::optional<int64_t> limit = locked_memory_limit();
  if (!limit) return {{Verdict::ok, "no limit binds this process"}};
  const std::string text = "the limit is " + in_units(*limit);
  if (rdma_ports().empty()) return {{Verdict::note, text + "; only RDMA needs more"}};
  const TransportSettings& settings = config.transport_settings;
  const int64_t wanted = std::max(settings.pin_cache, settings.registered_memory);
  if (*limit >= wanted) return {{Verdict::ok, text}};

  return {{Verdict::warning,
           fmt::format("{}, below the {} that pin_cache and registered_memory allow: over RDMA, "
                       "clients copy more and servers admit fewer of them",
                       text, in_units(wanted)),
           "have memlock set to unlimited in /etc/security/limits.conf, or "
           "LimitMEMLOCK=infinity for the batch system's daemon"}};
}

Findings examine_pin_cache(const Config& config) {
  if (rdma_ports().empty()) return {{Verdict::note, "only RDMA needs it"}};
  const std::string off = "it is off, so each access over verbs registers its buffer anew: ";
  if (config.transport_settings.pin_cache == 0) return {{Verdict::note, off + "pin_cache is 0"}};
  try {
    UnmapWatch::start();
  } catch (const Error& error) {
    return {{Verdict::note, off + error.what()}};
  }
  return {{Verdict::ok, "it keeps the registrations of private anonymous memory"}};
}

}  // namespace clf

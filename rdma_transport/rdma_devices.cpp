#include "rdma_transport/rdma_devices.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <tuple>

#include "base/error.hpp"

namespace clf {
namespace {

// Empty if the port is usable.
std::string why_unusable(const RdmaPort& port, const TransportSettings& settings,
                         NeedsAddress needs) {
  if (!settings.rdma_device.empty() && settings.rdma_device != port.device)
    return fmt::format("is not on rdma_device {}", settings.rdma_device);
  if (settings.rdma_port != 0 && settings.rdma_port != port.number)
    return fmt::format("is not rdma_port {}", settings.rdma_port);
  if (!port.supported) return "is neither InfiniBand nor RoCE";
  if (!port.active) return "is " + port.state;
  if (needs == NeedsAddress::yes && port.addresses.empty())
    return "has no IP address, or the module rdma_ucm is not loaded";
  return {};
}

}  // namespace

bool host_has_rdma() {
  return access("/dev/infiniband", F_OK) == 0;
}

RdmaPort choose_rdma_port(std::span<const RdmaPort> ports, const TransportSettings& settings,
                          std::string_view own_host, NeedsAddress needs) {
  if (ports.empty())
    throw Error(Code::unsupported, missing_rdma_support().value_or("this host has no RDMA device"));
  const auto rank = [&](const RdmaPort& port) {
    return std::tuple(std::ranges::count(port.addresses, own_host) != 0,
                      port.link_layer == "InfiniBand", port.gigabits);
  };
  const RdmaPort* best = nullptr;
  std::string causes;
  for (const RdmaPort& port : ports) {
    if (const std::string cause = why_unusable(port, settings, needs); !cause.empty()) {
      causes += fmt::format("{}port {} of {} {}", causes.empty() ? "" : "; ", port.number,
                            port.device, cause);
    } else if (best == nullptr || rank(port) > rank(*best)) {
      best = &port;
    }
  }
  if (best != nullptr) return *best;
  throw Error(Code::unsupported, "this host has no usable RDMA port: " + causes);
}

}  // namespace clf

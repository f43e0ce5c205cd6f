// Asks libibverbs and librdmacm for the ports that rdma_devices.hpp describes.
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>

#include <algorithm>
#include <array>
#include <bit>
#include <limits>

#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/rdma_handles.hpp"
#include "rdma_transport/rdma_libraries.hpp"

namespace clf {
namespace {

int64_t saturated(uint64_t value) {
  return static_cast<int64_t>(std::min<uint64_t>(value, std::numeric_limits<int64_t>::max()));
}

// Width and speed are each one bit, in the order in which the standard added them.
double gigabits(const ibv_port_attr& port) {
  constexpr std::array lanes{1, 4, 8, 12, 2};
  constexpr std::array lane_rates{2.5, 5.0, 10.0, 10.0, 14.0, 25.0, 50.0, 100.0};
  const size_t width = std::countr_zero(port.active_width);
  const size_t speed = std::countr_zero(port.active_speed);
  return width < lanes.size() && speed < lane_rates.size() ? lanes[width] * lane_rates[speed] : 0;
}

void add_ports(ibv_device* device, std::vector<RdmaPort>& ports) {
  const Owned<ibv_context> context(ibv_open_device(device));
  ibv_device_attr limits{};
  if (!context || ibv_query_device(context.get(), &limits) != 0) {
    ports.push_back(
        {.device = device->name, .number = 1, .state = system_error("not open", errno).what()});
    return;
  }
  for (int number = 1; number <= limits.phys_port_cnt; ++number) {
    ibv_port_attr port{};
    if (ibv_query_port(context.get(), static_cast<uint8_t>(number), &port) != 0) continue;
    ports.push_back({
        .device = device->name,
        .number = number,
        .active = port.state == IBV_PORT_ACTIVE,
        .state = ibv_port_state_str(port.state),
        .link_layer = port.link_layer == IBV_LINK_LAYER_ETHERNET ? "Ethernet" : "InfiniBand",
        .supported = device->transport_type == IBV_TRANSPORT_IB,
        .gigabits = gigabits(port),
        .max_elements = limits.max_sge,
        .max_read_elements = limits.max_sge_rd > 0 ? limits.max_sge_rd : limits.max_sge,
        .max_work_requests = limits.max_qp_wr,
        .max_reads = std::min(limits.max_qp_rd_atom, limits.max_qp_init_rd_atom),
        .max_message = port.max_msg_sz,
        .max_region = saturated(limits.max_mr_size),
    });
  }
}

// A link-local address means nothing to another host without the name of an interface.
bool reachable_from_elsewhere(const ifaddrs& interface, int family) {
  if (interface.ifa_addr == nullptr || interface.ifa_addr->sa_family != family) return false;
  if ((interface.ifa_flags & (IFF_UP | IFF_LOOPBACK)) != IFF_UP) return false;
  return family == AF_INET ||
         !IN6_IS_ADDR_LINKLOCAL(&reinterpret_cast<sockaddr_in6*>(interface.ifa_addr)->sin6_addr);
}

// Binding an endpoint to an address is how the connection manager tells which port that leads to.
void add_address(rdma_event_channel& events, sockaddr* address, std::vector<RdmaPort>& ports) {
  const Owned<rdma_cm_id> id = make_id(events);
  std::array<char, NI_MAXHOST> host{};
  if (rdma_bind_addr(id.get(), address) != 0 || id->verbs == nullptr ||
      getnameinfo(address, sizeof(sockaddr_in6), host.data(), host.size(), nullptr, 0,
                  NI_NUMERICHOST) != 0) {
    return;
  }
  for (RdmaPort& port : ports) {
    if (port.device == id->verbs->device->name && port.number == id->port_num)
      port.addresses.emplace_back(host.data());
  }
}

void add_addresses(std::vector<RdmaPort>& ports) {
  const Owned<rdma_event_channel> events(rdma_create_event_channel());
  ifaddrs* first = nullptr;
  if (!events || getifaddrs(&first) != 0) return;
  const std::unique_ptr<ifaddrs, decltype(&freeifaddrs)> owner(first, freeifaddrs);
  for (const int family : {AF_INET, AF_INET6}) {
    for (const ifaddrs* interface = first; interface != nullptr; interface = interface->ifa_next) {
      if (reachable_from_elsewhere(*interface, family))
        add_address(*events, interface->ifa_addr, ports);
    }
  }
}

}  // namespace

std::optional<std::string> missing_rdma_support() {
  try {
    if (host_has_rdma()) load_rdma_libraries();
    return std::nullopt;
  } catch (const Error& error) {
    return error.what();
  }
}

std::vector<RdmaPort> rdma_ports() {
  std::vector<RdmaPort> ports;
  if (!host_has_rdma() || missing_rdma_support()) return ports;
  int count = 0;
  const Owned<ibv_device*> devices(ibv_get_device_list(&count));
  if (!devices || count == 0) return ports;
  for (ibv_device* device : std::span(devices.get(), count)) add_ports(device, ports);
  add_addresses(ports);
  return ports;
}

}  // namespace clf

// The RDMA devices of this host, and the choice among them.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "rdma_transport/settings.hpp"

namespace clf {

// One port of a device, with the limits of both.
struct RdmaPort {
  std::string device;
  int number = 0;
  bool active = false;
  std::string state;       // As "active" or "down"; or why the device cannot be asked.
  std::string link_layer;  // "InfiniBand" or "Ethernet".
  // InfiniBand and RoCE are supported. iWARP connects queue pairs in another way and has no
  // immediate data, and EFA has no reliable connections.
  bool supported = true;
  double gigabits = 0;  // The link's rate, in Gbit/s.
  // The numeric IP addresses that lead to the port, IPv4 first. The verbs back end needs one.
  std::vector<std::string> addresses;
  int max_elements = 0;       // In the gather list of one work request.
  int max_read_elements = 0;  // In the scatter list of one RDMA read.
  int max_work_requests = 0;  // In one queue.
  int max_reads = 0;          // RDMA reads under way on one connection.
  int64_t max_message = 0;    // In bytes.
  int64_t max_region = 0;     // The bytes of one registration.
};

// Whether the kernel offers programs any RDMA device. It costs one system call.
bool host_has_rdma();

// Why clf can use no device at all: this build has no RDMA, or the host has devices and their
// libraries cannot be loaded.
std::optional<std::string> missing_rdma_support();

// All ports of all devices, or none if support is missing. On a host without RDMA, neither this
// function nor the one above loads a library.
std::vector<RdmaPort> rdma_ports();

enum class NeedsAddress : bool { no, yes };

// Of the usable ports that the settings allow, chooses the one with `own_host`, the address of the
// connection's socket, which follows the key `interface`. Failing that, InfiniBand comes before
// Ethernet, and then the fastest. If there is none, throws Code::unsupported and says why.
RdmaPort choose_rdma_port(std::span<const RdmaPort> ports, const TransportSettings& settings,
                          std::string_view own_host = {}, NeedsAddress needs = NeedsAddress::yes);

}  // namespace clf

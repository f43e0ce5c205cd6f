// The RDMA devices of this host, and the choice among them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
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
  // The numeric IP addresses that lead to the port, IPv4 first. The verbs back end needs one.
  std::vector<std::string> addresses;
  int max_elements = 0;       // In the gather list of one work request.
  int max_read_elements = 0;  // In the scatter list of one RDMA read.
  int max_work_requests = 0;  // In one queue.
  int max_reads = 0;          // RDMA reads under way on one connection.
  int64_t max_message = 0;    // In bytes.
  int64_t max_region = 0;     // The bytes of one registration.
};

// Empty, at the cost of one system call, on a host without RDMA.
std::vector<RdmaPort> rdma_ports();

// The first active port that has an address and that the settings allow. If there is none, throws
// Code::unsupported and says why.
RdmaPort choose_rdma_port(const TransportSettings& settings);

// The bytes that this process may register; nothing if it has no limit or may ignore it.
std::optional<int64_t> locked_memory_limit();

}  // namespace clf

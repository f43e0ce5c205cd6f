// What clf.conf says about the back ends. docs/transports.md describes each setting.
#pragma once

#include <cstdint>
#include <string>

namespace clf {

// How a client moves a payload over verbs.
enum class RdmaMethod : uint8_t {
  automatic,  // Whichever of the next two the cost model prefers.
  pack,       // Copied through a buffer that is always registered.
  gather,     // In place, many pieces to a work request.
  pieces,     // In place, one work request and one registration for each piece.
};

enum class UcxPath : uint8_t { shared_memory, rc };

struct TransportSettings {
  std::string rdma_device;  // Empty for any.
  int rdma_port = 0;        // 0 for any.
  RdmaMethod rdma_method = RdmaMethod::automatic;
  // The bytes of a client's memory that stay registered between accesses.
  int64_t pin_cache = int64_t{1} << 30;
  // The most that one daemon registers for all its clients.
  int64_t registered_memory = int64_t{1} << 30;
  UcxPath ucx_path = UcxPath::shared_memory;
};

}  // namespace clf

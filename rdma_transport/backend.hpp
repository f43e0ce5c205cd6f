// What a back end provides: a staging area at the daemon, and the client's way of reaching it.
// Messages stay on the authenticated socket, which sleeps for free and reports a dead peer.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "rdma_transport/transport.hpp"

namespace clf {

// The daemon's side. Page-aligned, zeroed, and backed by memory only where it has been used.
class Staging {
 public:
  virtual ~Staging() = default;
  virtual std::span<std::byte> bytes() = 0;
  // What the client needs in order to reach the area.
  virtual Bytes description() const = 0;
};

// The client's side. The caller has checked the bounds. A transfer is complete when it returns.
class RemoteStaging {
 public:
  virtual ~RemoteStaging() = default;
  virtual void put(const Memory& source, int64_t offset) = 0;
  virtual void get(const Memory& target, int64_t offset) = 0;
};

// Each function throws an Error that says why, if the back end cannot serve this connection.
struct Backend {
  Transport transport;
  // At the client: what the daemon must know about it.
  Bytes (*introduce)();
  // At the daemon.
  std::unique_ptr<Staging> (*allocate)(int64_t size, ByteSpan introduction);
  // At the client. Null if payloads follow their messages on the socket.
  std::unique_ptr<RemoteStaging> (*attach)(int64_t size, ByteSpan description);

  bool payloads_on_socket() const { return attach == nullptr; }
};

extern const Backend tcp_backend;
extern const Backend ucx_backend;

// In the order in which Transport::automatic tries them.
std::span<const Backend* const> backends();

}  // namespace clf

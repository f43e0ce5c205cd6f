// What a back end provides: a staging area at the daemon, and the client's way of reaching it.
// Messages stay on the authenticated socket, on which waiting costs no CPU and a dead peer shows,
// unless the back end carries them too. Even then the connection ends when the socket does.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "rdma_transport/staging_budget.hpp"
#include "rdma_transport/stream.hpp"
#include "rdma_transport/traffic.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

// What a daemon's connections share. It outlives them.
struct DaemonResources {
  explicit DaemonResources(const TransportSettings& daemon_settings = {})
      : settings(daemon_settings), registered(settings.registered_memory) {}

  const TransportSettings settings;
  RegisteredMemory registered;
  TrafficCounters traffic;
};

// The authenticated socket of a connection that is being set up, and the set-up's deadline. The
// socket becomes readable when the other end has gone or has given up on the back end.
struct Setup {
  const Socket& socket;
  Deadline deadline;
};

// How a daemon reads and writes frames if the back end carries them instead of the socket.
class FrameCarrier {
 public:
  virtual ~FrameCarrier() = default;
  // These act as Stream's do when blocking. A received frame's payload is in the staging area.
  virtual std::optional<Frame> read_frame(const Admit& admit) = 0;
  virtual void write_frame(ByteSpan message, Extent payload, ByteSpan payload_bytes,
                           std::chrono::milliseconds timeout) = 0;
};

// A connection's staging area at the daemon, page-aligned and zeroed. Unless it is registered with
// a device, it is backed by memory only where it has been used.
class Staging {
 public:
  virtual ~Staging() = default;
  virtual std::span<std::byte> bytes() = 0;
  // What the client needs in order to reach the area.
  virtual Bytes description() const = 0;
  // Runs while the client attaches, for a back end whose daemon has a part in that.
  virtual void establish(const Setup& /*setup*/) {}
  // Whether its payloads count as `rdma_bytes`.
  virtual bool by_rdma() const { return false; }
  // How many descriptors the connection holds at the daemon, its socket included.
  virtual int descriptors() const { return 1; }
  // Null if frames travel on the socket.
  virtual FrameCarrier* carrier() { return nullptr; }
};

// The client's synchronous access to a staging area. The caller has checked the bounds.
class RemoteStaging {
 public:
  virtual ~RemoteStaging() = default;
  virtual void put(const Memory& source, int64_t offset) = 0;
  virtual void get(const Memory& target, int64_t offset) = 0;
};

// A back end's entry points. Each throws an Error that says why, if it cannot serve the connection.
struct Backend {
  Transport transport;
  // At the client: what the daemon must know about it to allocate the area.
  Bytes (*describe_client)(const TransportSettings& settings, const Socket& socket);
  // At the daemon: makes the staging area, which may have fewer than `size` bytes.
  std::unique_ptr<Staging> (*allocate)(int64_t size, ByteSpan client_description,
                                       DaemonResources& daemon, const Socket& socket);
  // At the client: reaches the staging area. Null if payloads follow their messages on the socket.
  std::unique_ptr<RemoteStaging> (*attach)(int64_t size, ByteSpan description,
                                           const TransportSettings& settings, const Setup& setup);
  // Instead of `attach`, for a back end that carries frames.
  std::unique_ptr<Channel> (*open_channel)(int64_t size, ByteSpan description,
                                           const TransportSettings& settings, const Setup& setup);

  bool payloads_on_socket() const { return attach == nullptr && open_channel == nullptr; }
};

extern const Backend tcp_backend;
extern const Backend ucx_backend;
extern const Backend verbs_backend;

// All back ends, in the order in which Transport::automatic tries them.
std::span<const Backend* const> backends();

}  // namespace clf

// What a back end provides: a staging area at the daemon, and the client's way of reaching it.
// Messages stay on the authenticated socket, which sleeps for free and reports a dead peer, unless
// the back end carries them too. Even then the end of the socket is the end of the connection.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "rdma_transport/registered_memory.hpp"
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
  Traffic traffic;
};

// The authenticated socket of a connection that is being set up, and when to give that up. The
// socket becomes readable when the other end has gone or has given up on the back end.
struct Setup {
  const Socket& socket;
  Deadline deadline;
};

// The daemon's way to frames that do not travel on the socket.
class FrameCarrier {
 public:
  virtual ~FrameCarrier() = default;
  // As those of Stream, when blocking. The payload of a frame that is read is in the staging area.
  virtual std::optional<Frame> read_frame(const Admit& admit) = 0;
  virtual void write_frame(ByteSpan message, Extent payload, ByteSpan payload_bytes,
                           std::chrono::milliseconds patience) = 0;
};

// The daemon's side. Page-aligned and zeroed. Unless it is registered with a device, it is backed
// by memory only where it has been used.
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
  Bytes (*introduce)(const TransportSettings& settings, const Socket& socket);
  // At the daemon. The area may have fewer than `size` bytes.
  std::unique_ptr<Staging> (*allocate)(int64_t size, ByteSpan introduction, DaemonResources& daemon,
                                       const Socket& socket);
  // At the client. Null if payloads follow their messages on the socket.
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

// In the order in which Transport::automatic tries them.
std::span<const Backend* const> backends();

}  // namespace clf

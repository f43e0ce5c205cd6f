// What a back end provides: staging areas, as the daemon and the client reach them.
// Messages stay on the authenticated socket, on which waiting costs no CPU and a dead peer shows,
// unless the back end carries them too. Even then the connection ends when the socket does.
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
  TrafficCounters traffic;
};

// The authenticated socket of a connection that is being set up, and the set-up's deadline. The
// socket becomes readable when the other end has gone or has given up on the back end.
struct Setup {
  const Socket& socket;
  Deadline deadline;

  // For the messages of up to 255 bytes that a back end's two ends exchange meanwhile.
  void send(ByteSpan content) const;
  Bytes receive() const;
  // At the daemon: tells the client why it cannot be served, or with no text that it can.
  void send_verdict(std::string_view refusal = {}) const;
  // At the client: throws that refusal.
  void receive_verdict() const;
};

// How a daemon reads and writes frames if the back end carries them instead of the socket.
class FrameCarrier {
 public:
  virtual ~FrameCarrier() = default;
  // As Stream's. A received frame's payload is in the staging area.
  virtual std::optional<Frame> read_frame(const Admit& admit) = 0;
  // Nothing if read_frame() can make progress already.
  virtual std::optional<Wakeup> wakeup() = 0;
  // Throws Code::timed_out after `timeout` without progress.
  virtual void write_frame(const FrameHeader& header, ByteSpan message, ByteSpan payload,
                           std::chrono::milliseconds timeout) = 0;
};

// The daemon's end of a connection's back end.
class Staging {
 public:
  virtual ~Staging() = default;
  // The memory that the extents of frames refer to now. Empty if payloads travel on the socket.
  // Throws if it is the client's, and out of reach.
  virtual std::span<std::byte> bytes() = 0;
  // What the client needs in order to attach.
  virtual Bytes description() const = 0;
  // Runs while the client attaches, for a back end whose daemon has a part in that.
  virtual void establish(const Setup& /*setup*/) {}
  // Serves a message of FrameKind::staging, and returns the answer if it has one.
  virtual std::optional<Bytes> serve(ByteSpan message) = 0;
  // As Peer::rest.
  virtual void rest() {}
  // Whether its payloads count as `rdma_bytes`.
  virtual bool by_rdma() const { return false; }
  // How many descriptors the connection holds at the daemon, its socket included.
  virtual int descriptors() const { return 1; }
  // Null if frames travel on the socket.
  virtual FrameCarrier* carrier() { return nullptr; }
};

// How the client's end of a back end reaches Staging::serve.
class StagingMessenger {
 public:
  virtual ~StagingMessenger() = default;
  virtual void tell(Bytes message) = 0;
  // The answer to the last message, if it has arrived. Never waits.
  virtual std::optional<Bytes> take_answer() = 0;
};

// The client's end of a back end whose frames use the socket. Its transfers are synchronous.
class RemoteStaging {
 public:
  virtual ~RemoteStaging() = default;
  virtual bool at_client() const { return false; }
  // As Channel's. The area is an extent of the daemon's Staging::bytes.
  virtual std::optional<Extent> try_acquire(int64_t wanted, StagingMessenger& daemon) = 0;
  virtual void release(StagingMessenger& daemon) = 0;
  // The caller has checked that the bytes at `offset` lie in that extent.
  virtual void put(const Memory& source, int64_t offset) = 0;
  virtual void get(const Memory& target, int64_t offset) = 0;
};

// A back end's entry points. Each throws an Error that says why, if it cannot serve the connection.
struct Backend {
  Transport transport;
  // At the client: what the daemon must know about it.
  Bytes (*describe_client)(const TransportSettings& settings, const Socket& socket);
  // At the daemon: makes its end.
  std::unique_ptr<Staging> (*allocate)(ByteSpan client_description, DaemonResources& daemon,
                                       const Socket& socket);
  // At the client: makes its end. Null if payloads follow their messages on the socket.
  std::unique_ptr<RemoteStaging> (*attach)(ByteSpan description, const TransportSettings& settings,
                                           const Setup& setup);
  // Instead of `attach`, for a back end that carries frames.
  std::unique_ptr<Channel> (*open_channel)(ByteSpan description, const TransportSettings& settings,
                                           const Setup& setup);

  bool payloads_on_socket() const { return attach == nullptr && open_channel == nullptr; }
};

extern const Backend tcp_backend;
extern const Backend ucx_backend;
extern const Backend verbs_backend;

// All back ends, in the order in which Transport::automatic tries them.
std::span<const Backend* const> backends();

}  // namespace clf

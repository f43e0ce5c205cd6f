// Messages and bulk transfer between a client and a daemon, whatever carries them.
//
// Every connection has a *staging area*: contiguous memory at the daemon that only this client can
// reach. The client decides which part of it each request uses and does not reuse that part before
// the reply, so the area is also the flow control. The client's side of a transfer is any Memory;
// the daemon's side is always the staging area. Messages arrive whole and in order.
//
// Failures throw Error. After one, the connection is of no further use. No signal is raised.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/bytes.hpp"
#include "falls_core/copy.hpp"
#include "rdma_transport/key.hpp"
#include "rdma_transport/settings.hpp"

namespace clf {

enum class Transport : uint8_t { automatic, tcp, ucx, verbs };

// Takes "auto", "tcp", "ucx" or "verbs" in any letter case. The error for others lists these.
Transport parse_transport(std::string_view name);
std::string_view to_string(Transport transport);

using Deadline = std::chrono::steady_clock::time_point;

// Both ends must have the same. Raise it with any change to the frames or to the messages in them.
inline constexpr uint32_t wire_version = 2;

inline constexpr int64_t max_message_size = int64_t{64} << 20;
// A daemon takes a message up to this size at once. A larger one may have to wait its turn.
inline constexpr int64_t small_message_size = int64_t{72} << 10;

class AccessPins;

// All the memory of one access, whose parts travel as payloads, perhaps on several channels.
struct AccessBuffer {
  Memory memory;
  std::shared_ptr<AccessPins> pins;  // What a back end has registered of it.
};

// The client's end of a connection. For one thread at a time.
class Channel {
 public:
  virtual ~Channel() = default;

  // Never `automatic`.
  virtual Transport transport() const = 0;
  virtual int64_t staging_size() const = 0;

  // Says that all payloads are parts of `buffer` for as long as the caller holds it, so that they
  // can share registrations. The memory must stay mapped, and one thread drive all its channels.
  virtual void set_payload_buffer(const std::shared_ptr<AccessBuffer>& /*buffer*/) {}

  // Never waits for the daemon: what cannot leave now is queued, and leaves during receive() and
  // wait(). When the daemon gets the message, `payload` is in the staging area at `staging_offset`.
  // The payload's memory must stay unchanged until a reply arrives or the channel is destroyed.
  virtual void send(Bytes message, const Memory& payload, int64_t staging_offset) = 0;
  void send(Bytes message) { send(std::move(message), {}, 0); }

  // The next message, if one has arrived. Never waits. Throws Code::unreachable once the daemon has
  // gone, so it also tells whether an idle channel is still of use.
  virtual std::optional<Bytes> receive() = 0;

  // Copies the payload of the message just received into `target`, which must have its size. Call
  // it once for each message that has a payload, before the next receive().
  virtual void fetch(const Memory& target, Deadline deadline) = 0;

  // For wait(): what to poll before receive() can make progress, or nothing if it already can.
  struct Wakeup {
    int descriptor;
    short events;
    int second_descriptor = -1;  // Polled for input.
  };
  virtual std::optional<Wakeup> wakeup() = 0;
};

// Sleeps until receive() may make progress on one of the channels. False if the deadline passed.
bool wait(std::span<Channel* const> channels, Deadline deadline);

struct ConnectOptions {
  // An explicit choice that cannot be met is an error.
  Transport transport = Transport::automatic;
  // The staging area to ask for; the daemon may grant less. With 0 there are only messages,
  // which need no back end: the channel is then on TCP whatever `transport` says.
  int64_t staging_size = 0;
  std::chrono::milliseconds timeout{10'000};
  TransportSettings settings;
};

// `address` is "host:port". Each side proves to the other that it holds the key.
std::unique_ptr<Channel> connect(const std::string& address, const Key& key,
                                 const ConnectOptions& options);

// Gets the number of descriptors that a connection would hold with the proposed back end. Throws an
// Error to refuse that back end; a client that may choose then proposes another.
using ReserveDescriptors = std::function<void(int count)>;

// The daemon's end of a connection. For one thread, except for interrupt().
class Peer {
 public:
  virtual ~Peer() = default;

  // Authenticates the client and sets up its back end, within a bounded time. Call it first.
  virtual void handshake(const ReserveDescriptors& reserve) = 0;
  void handshake() {
    handshake([](int /*count*/) {});
  }
  // Replaces handshake(): authenticates the client, whose connect() throws Code::limit and `cause`.
  virtual void reject(const std::string& cause) = 0;

  // The client's address, for logs.
  virtual std::string address() const = 0;
  virtual Transport transport() const = 0;
  // The client can change these bytes at any moment: never parse them.
  virtual std::span<std::byte> staging() = 0;

  // Sleeps until a message arrives. Nothing when the client has gone, or after interrupt(). The
  // message counts against ListenOptions::message_budget until the next call of this or send().
  virtual std::optional<Bytes> receive() = 0;
  // `payload` is a part of staging(), for the client to fetch. Waits for a client that is slow to
  // read, up to ListenOptions::send_timeout without progress.
  virtual void send(ByteSpan message, ByteSpan payload) = 0;

  // From any thread: whether the client has gone, even if some of its messages are still unread.
  virtual bool gone() const = 0;
  // From any thread: ends the waiting of the current and all later calls.
  virtual void interrupt() = 0;
};

struct ListenOptions {
  // Port 0 takes a free one.
  std::string address = "127.0.0.1:0";
  // New staging areas shrink as the sum of all nears this, down to min_staging_size each.
  int64_t staging_budget = int64_t{512} << 20;
  std::chrono::milliseconds handshake_timeout{10'000};
  std::chrono::milliseconds send_timeout{300'000};
  TransportSettings settings;
  // The memory for all messages above small_message_size. While one waits for room, a client that
  // has been sending another for longer than `message_grace` loses its connection.
  int64_t message_budget = 4 * max_message_size;
  std::chrono::milliseconds message_grace{5'000};
};

// A client that asks for a staging area of at least this size gets at least this size.
inline constexpr int64_t min_staging_size = int64_t{64} << 10;

class Listener {
 public:
  virtual ~Listener() = default;

  // "host:port", with the port that was bound.
  virtual std::string address() const = 0;
  // Sleeps until a client connects, and reads nothing from it. Null after interrupt().
  virtual std::unique_ptr<Peer> accept() = 0;
  // From any thread.
  virtual void interrupt() = 0;
  // From any thread: what all its peers have carried, by the names that `clf status` shows.
  virtual std::vector<std::pair<std::string, int64_t>> counters() const = 0;
};

std::unique_ptr<Listener> listen(const Key& key, const ListenOptions& options);

}  // namespace clf

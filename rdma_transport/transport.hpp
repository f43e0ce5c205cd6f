// Messages and bulk transfer between a client and a daemon, whatever carries them.
//
// A request's bulk bytes, its *payload*, pass through a *staging area*: contiguous memory that the
// daemon can address. A client acquires an area for one access, decides which part of it each
// request uses, and does not reuse that part before the reply, so the area is also the flow
// control. The client's side of a transfer is any Memory. Messages arrive whole and in order.
//
// Every back end takes that memory from a bounded pool, as it is needed:
//
// - shared memory from the client's own segment, which serves all the daemons on its host
// - a fabric from the daemon's registered memory
// - TCP from the daemon's buffers, for one request at a time, so its areas are only offsets
//
// Failures throw Error. After one, the connection is of no further use. No signal is raised.
#pragma once

#include <array>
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
#include "base/error.hpp"
#include "base/task.hpp"
#include "falls_core/copy.hpp"
#include "rdma_transport/key.hpp"
#include "rdma_transport/settings.hpp"

namespace clf {

enum class Transport : uint8_t { automatic, tcp, ucx, verbs };

// Takes "auto", "tcp", "ucx" or "verbs" in any letter case. The error for others lists these.
Transport parse_transport(std::string_view name);
std::string_view to_string(Transport transport);

// Both ends must have the same. Raise it with any change to the frames or to the messages in them.
inline constexpr uint32_t wire_version = 2;

inline constexpr int64_t max_message_size = int64_t{64} << 20;
// A daemon takes a message up to this size at once. A larger one may have to wait its turn.
inline constexpr int64_t small_message_size = int64_t{72} << 10;

// A client that asks for a staging area of at least this size gets at least this size.
inline constexpr int64_t min_staging_size = int64_t{64} << 10;
// The largest staging area. An access keeps its areas in shared memory within this, together.
inline constexpr int64_t max_staging_size = int64_t{16} << 20;
// What a daemon has for the payloads on TCP, unless it is told otherwise.
inline constexpr int64_t default_staging_budget = int64_t{512} << 20;

// A range of a staging area.
struct Extent {
  int64_t offset = 0;
  int64_t size = 0;

  // Throws `code` unless the range lies in an area of that many bytes.
  void check_within(int64_t area, Code code) const;
};

// What to poll before a connection can make progress.
struct Wakeup {
  int descriptor;
  short events;
  int second_descriptor = -1;  // Polled for input.

  std::array<pollfd, 2> to_poll() const {
    return {{{descriptor, events}, {second_descriptor, POLLIN}}};
  }
};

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
  // Whether its staging areas are memory of this process.
  virtual bool stages_at_client() const { return false; }

  // Returns the size of the staging area, which may be less than `wanted`. It may ask the daemon,
  // so no reply may be outstanding, and the channel must have no area. It never waits: if it
  // returns nothing, repeat it after wait(), and make no other call before it has succeeded.
  virtual std::optional<int64_t> try_acquire_staging(int64_t wanted) = 0;
  // The same, but it waits.
  int64_t acquire_staging(int64_t wanted, Deadline deadline);
  // Call it only when every request has had its reply, since others then get the memory.
  virtual void release_staging() = 0;

  // Says that all payloads are parts of `buffer` for as long as the caller holds it, so that they
  // can share registrations. The memory must stay mapped, and one thread drive all its channels.
  virtual void set_payload_buffer(const std::shared_ptr<AccessBuffer>& /*buffer*/) {}

  // Never waits for the daemon: what cannot leave now is queued, and leaves during receive() and
  // wait(). When the daemon gets the message, `payload` is in the staging area at `staging_offset`.
  // The payload's memory must stay unchanged until a reply arrives or the channel is destroyed.
  virtual void send(Bytes message, const Memory& payload, int64_t staging_offset) = 0;
  void send(Bytes message) { send(std::move(message), {}, 0); }
  // The same for a request whose reply may have a payload, within `room`.
  virtual void send_with_room(Bytes message, Extent room) = 0;

  // The next message, if one has arrived. Never waits. Throws Code::unreachable once the daemon has
  // gone, so it also tells whether an idle channel is still of use.
  virtual std::optional<Bytes> receive() = 0;

  // Copies the payload of the message just received into `target`, which must have its size. Call
  // it once for each message that has a payload, before the next receive().
  virtual void fetch(const Memory& target, Deadline deadline) = 0;

  // For wait(). Nothing if receive() can make progress already.
  virtual std::optional<Wakeup> wakeup() = 0;
};

// Sleeps until receive() may make progress on one of the channels. False if the deadline passed.
bool wait(std::span<Channel* const> channels, Deadline deadline);

struct ConnectOptions {
  // An explicit choice that cannot be met is an error.
  Transport transport = Transport::automatic;
  // Without payloads no back end is needed: the channel is then on TCP whatever `transport` says.
  bool payloads = false;
  std::chrono::milliseconds timeout{10'000};
  TransportSettings settings;
};

// `address` is "host:port". Each side proves to the other that it holds the key.
std::unique_ptr<Channel> connect(const std::string& address, const Key& key,
                                 const ConnectOptions& options);

// Gets the number of descriptors that a connection would hold with the proposed back end. Throws an
// Error to refuse that back end; a client that may choose then proposes another.
using ReserveDescriptors = std::function<void(int count)>;

// What a request wants a buffer of the daemon for.
struct BufferUse {
  // Unless 0. Requests that wait for one file's lock or disk leave buffers for the other files.
  uint64_t file = 0;
  // Whether those who hold the buffers may be waiting for this client.
  std::function<bool()> urgent;
};

// The daemon's end of a connection. For one task at a time, except where it says otherwise.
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

  // The client's address, as "host:port".
  virtual std::string address() const = 0;
  virtual Transport transport() const = 0;

  // Sleeps until receive() can return at once. False if the deadline passed.
  virtual bool await_message(Deadline deadline) = 0;
  // Nothing if await_message() can make progress already.
  virtual std::optional<Wakeup> wakeup() = 0;
  // Gives up the memory that only makes the next request faster. For a client that is idle.
  virtual void rest() = 0;

  // Sleeps until a message arrives. Nothing when the client has gone, or after interrupt(). The
  // message counts against ListenOptions::message_budget until the next is awaited, or send().
  virtual std::optional<Bytes> receive() = 0;
  // The payload of the last message, or the room for that of its reply. It lasts until send(). The
  // client can change these bytes at any moment: never parse them. If the daemon's buffers are all
  // in use this waits, unless the use is urgent.
  virtual std::span<std::byte> staging(const BufferUse& use) = 0;
  std::span<std::byte> staging() { return staging({}); }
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
  // The memory for payloads on TCP. While a request waits for room, a client that has let another
  // payload stand still for longer than `message_grace` loses its connection.
  int64_t staging_budget = default_staging_budget;
  std::chrono::milliseconds handshake_timeout{10'000};
  std::chrono::milliseconds send_timeout{300'000};
  TransportSettings settings;
  // The memory for all messages above small_message_size. While one waits for room, a client that
  // has been sending another for longer than `message_grace` loses its connection.
  int64_t message_budget = 4 * max_message_size;
  std::chrono::milliseconds message_grace{5'000};
};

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

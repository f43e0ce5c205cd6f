// What a daemon runs: a role that answers requests, one session for each connection.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "rdma_transport/transport.hpp"
#include "storage_service/protocol/messages.hpp"

namespace clf {

class Link;

// Refuses a request that breaks the protocol.
inline void require(bool holds, const char* otherwise) {
  if (!holds) throw Error(Code::malformed, std::string("malformed request: ") + otherwise);
}

struct Response {
  Bytes message;
  ByteSpan payload;  // A part of the staging area.
};

// The client of a session.
struct Requester {
  // As Peer::staging, for the request that is being served.
  std::function<std::span<std::byte>(const BufferUse& use)> staging;
  std::function<bool()> gone;  // Whether it has disconnected. Any thread may call it.

  MemoryMeter* memory = nullptr;
  std::string address;  // "host:port".

  // Call it before a request takes much memory, and before it has changed anything: if there is no
  // room this throws, and the request is handled anew when there is.
  void reserve(int64_t bytes) const {
    if (memory != nullptr) memory->charge(bytes);
  }

  // Call it once a change has its lock. A change whose client has gone must not be made: whoever
  // took over from the client may have written the same bytes since.
  void require_present() const {
    if (gone()) throw Error(Code::unreachable, "the client has gone");
  }
};

// Serves one request at a time, in a fiber, so it may wait without holding up other clients. That
// is also how a daemon calls a client back: it holds a request until it has news, as for mounts.
class Session {
 public:
  virtual ~Session() = default;
  // `body` is the request after its kind. An Error that it throws becomes the reply.
  virtual Response handle(Kind kind, ByteReader& body) = 0;
};

class Service {
 public:
  virtual ~Service() = default;
  virtual std::unique_ptr<Session> open_session(Requester requester) = 0;
  virtual std::vector<Counter> counters() const = 0;
  // Catches up with the metadata manager, before the daemon joins it and whenever the service asks.
  // False if it must be called again in a while.
  virtual bool reconcile(Link& /*manager*/) { return true; }
  // Before an orderly stop, while the daemon still serves: finishes, in a bounded time, what needs
  // other daemons, which may be stopping too.
  virtual void prepare_to_stop() {}
};

// Serves a request by the overload of handler.serve() for the one of `Requests` that has its kind.
template <typename Request, typename... Requests, typename Handler>
Response dispatch(Handler& handler, Kind kind, ByteReader& body) {
  if (kind == Request::kind) {
    const auto request = get_rest<Request>(body);
    if constexpr (std::same_as<typename Request::Reply, Done>) {
      handler.serve(request);
      return {encode_reply(Done{})};
    } else {
      return {encode_reply<typename Request::Reply>(handler.serve(request))};
    }
  }
  if constexpr (sizeof...(Requests) > 0) {
    return dispatch<Requests...>(handler, kind, body);
  } else {
    throw Error(Code::unsupported, "requests of kind " + std::to_string(static_cast<int>(kind)) +
                                       " are not served in this daemon's role");
  }
}

}  // namespace clf

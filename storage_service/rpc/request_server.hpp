// Accepts connections, and serves their requests in an event loop. A connection has a fiber only
// while it is busy. An idle one has only its socket and its session, and an idle daemon runs no
// code at all.
#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/rpc/event_loop.hpp"
#include "storage_service/rpc/request_memory.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// docs/limits.md says how many connections it takes, and what their requests may hold.
class RequestServer {
 public:
  // `role` and `index` are what it reports of itself. `loop` and `service` must outlive it.
  RequestServer(EventLoop& loop, Service& service, std::string role, int32_t index,
                uint64_t incarnation, std::unique_ptr<Listener> listener);
  // Closes all connections, and waits for the requests that are being served.
  ~RequestServer();

  std::string address() const { return listener_->address(); }

 private:
  struct Connection {
    std::unique_ptr<Peer> peer;
    Budget::Reservation handshake;  // Until the handshake has ended.
    Budget::Reservation slot;
    Budget::Reservation descriptors;
    RequestMemory memory;
    std::string refusal;               // Why it is turned away, if it is.
    std::unique_ptr<Session> session;  // From the end of the handshake.
    uint64_t name = 0;                 // From its HelloRequest.
  };
  using Connections = std::list<Connection>;

  void accept_connections();
  void start_connection(std::unique_ptr<Peer> peer, Budget::Reservation handshake);
  std::string refusal_for(Connection& connection) const;
  void reserve_descriptors(Connection& connection, int count) const;
  bool open_session(Connection& connection);
  void run_connection(Connections::iterator connection, bool may_rest);
  void await_request(Connections::iterator connection, bool rested);
  void end_connection(Connections::iterator connection);
  bool serve_request(Connection& connection);
  Response answer(Connection& connection, ByteSpan request);
  Response handle(Connection& connection, ByteReader& body);
  void greet(Connection& connection, const HelloRequest& request);
  void fence(const FenceRequest& request);
  DaemonStatus status();

  EventLoop& loop_;
  Service& service_;
  std::string role_;
  int32_t index_;
  uint64_t incarnation_;
  std::unique_ptr<Listener> listener_;

  const int64_t descriptor_limit_;
  Budget handshakes_;
  Budget slots_;        // One for each connection.
  Budget descriptors_;  // A connection over a fabric takes several.
  Budget request_memory_;
  std::atomic<int64_t> accepted_ = 0;
  std::atomic<int64_t> refused_ = 0;
  std::atomic<uint64_t> rests_ = 0;
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  Condition ended_;
  bool accepting_ GUARDED_BY(mutex_) = true;
  Connections connections_ GUARDED_BY(mutex_);
  int64_t ending_ GUARDED_BY(mutex_) = 0;  // Connections that have left the list, and still exist.
  std::unordered_map<uint64_t, Peer*> named_ GUARDED_BY(mutex_);
};

}  // namespace clf

// Accepts connections and serves each on a thread of its own. A thread that waits for a slow disk,
// a lock or a silent client therefore holds up nobody else, and an idle daemon runs no code at all.
#pragma once

#include <atomic>
#include <condition_variable>
#include <list>
#include <memory>
#include <string>
#include <thread>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "rdma_transport/transport.hpp"
#include "storage_service/rpc/request_memory.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// docs/limits.md says how many connections it takes, and what their requests may hold.
class RequestServer {
 public:
  // `role` and `index` are what it reports of itself. `service` must outlive it.
  RequestServer(Service& service, std::string role, int32_t index, uint64_t incarnation,
                std::unique_ptr<Listener> listener);
  // Closes all connections, and waits for the requests that are being served.
  ~RequestServer();

  std::string address() const { return listener_->address(); }

 private:
  struct Connection {
    std::unique_ptr<Peer> peer;
    Budget::Reservation handshake;  // Until the handshake has ended.
    Budget::Reservation slot;
    Budget::Reservation descriptors;
    std::string refusal;  // Why it is turned away, if it is.
    std::thread thread;
    uint64_t name = 0;  // From its HelloRequest.
  };
  using Connections = std::list<Connection>;

  void accept_connections();
  void start_connection(std::unique_ptr<Peer> peer, Budget::Reservation handshake);
  std::string refusal_for(Connection& connection) const;
  void reserve_descriptors(Connection& connection, int count) const;
  void reject(Connection& connection);
  void run_connection(Connections::iterator connection);
  void serve_requests(Connection& connection);
  Response answer(Connection& connection, Session& session, ByteSpan request,
                  RequestMemory& memory);
  Response handle(Connection& connection, Session& session, ByteReader& body);
  void greet(Connection& connection, const HelloRequest& request);
  void fence(FenceRequest request);
  DaemonStatus status();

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
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  std::condition_variable connection_ended_;
  Connections connections_ GUARDED_BY(mutex_);
  // Each connection's thread joins the one that ended before it.
  std::thread last_ended_ GUARDED_BY(mutex_);
  std::thread acceptor_;
};

}  // namespace clf

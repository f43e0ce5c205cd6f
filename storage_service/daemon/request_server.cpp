#include "storage_service/daemon/request_server.hpp"

#include <spdlog/spdlog.h>
#include <unistd.h>

#include <set>

namespace clf {
namespace {

// Whether an error is the daemon's or the protocol's, and not an everyday answer about a name.
bool worth_logging(Code code) {
  return code == Code::io || code == Code::no_space || code == Code::quota ||
         code == Code::no_memory || code == Code::malformed || code == Code::limit;
}

}  // namespace

RequestServer::RequestServer(Service& service, std::string role, int32_t index,
                             uint64_t incarnation, std::unique_ptr<Listener> listener)
    : service_(service),
      role_(std::move(role)),
      index_(index),
      incarnation_(incarnation),
      listener_(std::move(listener)),
      acceptor_([this] { accept_connections(); }) {}

RequestServer::~RequestServer() {
  listener_->interrupt();
  acceptor_.join();
  std::unique_lock lock(mutex_);
  for (const Connection& connection : connections_) {
    if (connection.peer) connection.peer->interrupt();
  }
  connection_ended_.wait(lock, [&] { return connections_.empty(); });
  if (last_ended_.joinable()) last_ended_.join();
}

void RequestServer::accept_connections() {
  while (true) {
    try {
      auto peer = listener_->accept();
      if (!peer) return;
      // Joins the list only once its thread has started, which may fail.
      Connections fresh(1);
      fresh.front().peer = std::move(peer);
      const std::lock_guard lock(mutex_);
      fresh.front().thread = std::thread([this, it = fresh.begin()] { run_connection(it); });
      connections_.splice(connections_.end(), fresh);
    } catch (const std::exception& error) {
      spdlog::error("cannot take a connection: {}", error.what());
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
  }
}

void RequestServer::run_connection(Connections::iterator connection) {
  try {
    serve_requests(*connection);
  } catch (const std::exception& error) {
    spdlog::warn("client {}: {}", connection->peer->address(), error.what());
  }
  std::unique_lock lock(mutex_);
  auto peer = std::move(connection->peer);
  std::thread earlier = std::exchange(last_ended_, std::move(connection->thread));
  connections_.erase(connection);
  connection_ended_.notify_all();
  lock.unlock();
  peer.reset();
  if (earlier.joinable()) earlier.join();
}

void RequestServer::serve_requests(Connection& connection) {
  Peer& peer = *connection.peer;
  peer.handshake();
  const auto session = service_.open_session({peer.staging(), [&peer] { return peer.gone(); }});
  while (const auto request = peer.receive()) {
    const Response response = answer(connection, *session, *request);
    peer.send(response.message, response.payload);
  }
}

Response RequestServer::answer(Connection& connection, Session& session, ByteSpan request) {
  try {
    ByteReader body(request);
    const auto kind = static_cast<Kind>(get<uint8_t>(body));
    if (kind == Kind::status) return {encode_reply(status())};
    if (kind == Kind::hello) {
      greet(connection, get_rest<HelloRequest>(body));
    } else if (kind == Kind::fence) {
      fence(get_rest<FenceRequest>(body));
    } else {
      return session.handle(kind, body);
    }
    return {encode_reply(Done{})};
  } catch (const std::exception&) {
    const Error error = current_error();
    if (worth_logging(error.code())) spdlog::error("{}", error.what());
    return {encode_failure(error)};
  }
}

void RequestServer::greet(Connection& connection, const HelloRequest& request) {
  if (request.incarnation != incarnation_)
    throw Error(Code::unreachable, "it has ended, and another daemon has its port");
  const std::lock_guard lock(mutex_);
  connection.name = request.connection;
}

// Every change checks, under its lock, that its connection is still there. So there is no need to
// wait for their threads.
void RequestServer::fence(const FenceRequest& request) {
  const std::set<uint64_t> names(request.connections.begin(), request.connections.end());
  const std::lock_guard lock(mutex_);
  for (const Connection& connection : connections_) {
    if (connection.name != 0 && names.contains(connection.name)) connection.peer->interrupt();
  }
}

DaemonStatus RequestServer::status() {
  DaemonStatus status{role_, index_, ::getpid(), address(), service_.counters()};
  for (auto& [name, value] : listener_->counters())
    status.counters.push_back({std::move(name), value});
  const std::lock_guard lock(mutex_);
  status.counters.push_back({"connections", std::ssize(connections_)});
  return status;
}

}  // namespace clf

#include "storage_service/rpc/request_server.hpp"

#include <spdlog/spdlog.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "base/descriptor.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr int64_t max_connections = 16'384;
constexpr int64_t max_handshakes = 1024;
constexpr auto handshake_grace = 2s;
constexpr int64_t request_memory = int64_t{512} << 20;
constexpr auto reply_grace = 5s;

int64_t descriptor_limit() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) throw system_error("cannot read a limit", errno);
  return static_cast<int64_t>(std::min<rlim_t>(limit.rlim_cur, INT32_MAX));
}

int64_t cpu_microseconds() {
  timespec used{};
  ::clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  return used.tv_sec * 1'000'000 + used.tv_nsec / 1000;
}

// The descriptors that clients may take. The rest is for files and links to other daemons.
int64_t for_sockets(int64_t descriptors) {
  return descriptors - std::max(descriptors / 8, std::min<int64_t>(descriptors / 2, 384));
}

// Tells a client that breaks the framing why its connection ends.
std::optional<Bytes> next_request(Peer& peer) {
  try {
    return peer.receive();
  } catch (const Error& error) {
    if (!peer.gone()) peer.send(encode_failure(error), {});
    throw;
  }
}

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
      descriptor_limit_(descriptor_limit()),
      handshakes_(std::clamp<int64_t>(for_sockets(descriptor_limit_) / 8, 1, max_handshakes),
                  handshake_grace),
      slots_(max_connections),
      descriptors_(for_sockets(descriptor_limit_) - handshakes_.total()),
      request_memory_(request_memory, reply_grace),
      acceptor_([this] { accept_connections(); }) {}

RequestServer::~RequestServer() {
  stopping_ = true;
  listener_->interrupt();
  acceptor_.join();
  MutexLock lock(mutex_);
  for (const Connection& connection : connections_) {
    if (connection.peer) connection.peer->interrupt();
  }
  connection_ended_.wait(lock, [&]() REQUIRES(mutex_) { return connections_.empty(); });
  if (last_ended_.joinable()) last_ended_.join();
}

// While too many handshakes are pending, further clients stay in the kernel's queue.
void RequestServer::accept_connections() {
  while (!stopping_) {
    try {
      auto peer = listener_->accept();
      if (!peer) return;
      Budget::Reservation handshake(handshakes_);
      handshake.acquire(1, [this] { return stopping_.load(); });
      start_connection(std::move(peer), std::move(handshake));
    } catch (const std::exception& error) {
      if (stopping_) return;
      spdlog::warn("cannot take a connection: {}", error.what());
      std::this_thread::sleep_for(10ms);
    }
  }
}

void RequestServer::start_connection(std::unique_ptr<Peer> peer, Budget::Reservation handshake) {
  // Joins the list only once its thread has started, which may fail.
  Connections fresh;
  fresh.push_back({std::move(peer), std::move(handshake), Budget::Reservation(slots_),
                   Budget::Reservation(descriptors_)});
  Connection& connection = fresh.front();
  connection.handshake.await_client([client = connection.peer.get()] { client->interrupt(); });
  connection.refusal = refusal_for(connection);
  try {
    const MutexLock lock(mutex_);
    connection.thread = std::thread([this, it = fresh.begin()] { run_connection(it); });
    connections_.splice(connections_.end(), fresh);
  } catch (const std::system_error& error) {
    connection.refusal =
        fmt::format("it cannot start a thread for another connection: {}", error.what());
    reject(connection);
  }
}

std::string RequestServer::refusal_for(Connection& connection) const {
  if (!connection.descriptors.try_resize(1)) {
    return fmt::format("it has {} connections, which is the limit with {} descriptors (ulimit -Hn)",
                       slots_.used(), descriptor_limit_);
  }
  if (!connection.slot.try_resize(1))
    return fmt::format("it has {} connections, which is the limit", slots_.total());
  // Subfiles and devices take descriptors too.
  if (!Descriptor(::eventfd(0, EFD_CLOEXEC)))
    return fmt::format("it has used up its {} descriptors (ulimit -Hn)", descriptor_limit_);
  return {};
}

void RequestServer::reserve_descriptors(Connection& connection, int count) const {
  if (connection.descriptors.try_resize(count)) return;
  throw Error(Code::limit, fmt::format("the daemon has too few of its {} descriptors left "
                                       "(ulimit -Hn) for a connection that takes {}",
                                       descriptor_limit_, count));
}

void RequestServer::reject(Connection& connection) {
  ++refused_;
  connection.peer->reject(connection.refusal);
  spdlog::warn("client {} was turned away: {}", connection.peer->address(), connection.refusal);
}

void RequestServer::run_connection(Connections::iterator connection) {
  try {
    if (connection->refusal.empty()) {
      serve_requests(*connection);
    } else {
      reject(*connection);
    }
  } catch (const std::exception& error) {
    spdlog::warn("client {}: {}", connection->peer->address(), error.what());
  }
  MutexLock lock(mutex_);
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
  peer.handshake([&](int count) { reserve_descriptors(connection, count); });
  connection.handshake.release();
  ++accepted_;
  spdlog::debug("client {} has connected", peer.address());
  RequestMemory memory(request_memory_);
  const auto session =
      service_.open_session({peer.staging(), [&peer] { return peer.gone(); }, &memory});
  try {
    while (auto request = next_request(peer)) {
      const Response response = answer(connection, *session, *request, memory);
      request.reset();
      memory.keep_reply(std::ssize(response.message), [&peer] { peer.interrupt(); });
      peer.send(response.message, response.payload);
      memory.clear();
    }
  } catch (...) {
    memory.clear();  // Before the session ends, which may take long.
    throw;
  }
}

Response RequestServer::answer(Connection& connection, Session& session, ByteSpan request,
                               RequestMemory& memory) {
  while (true) {
    try {
      ByteReader body(request, max_decoded_size, &memory);
      Response response = handle(connection, session, body);
      if (std::ssize(response.message) <= max_message_size) return response;
      throw Error(Code::limit, fmt::format("a reply of {} bytes is above the limit of {}",
                                           response.message.size(), max_message_size));
    } catch (const std::exception&) {
      if (!memory.starved()) {
        const Error error = current_error();
        spdlog::log(worth_logging(error.code()) ? spdlog::level::err : spdlog::level::debug, "{}",
                    error.what());
        return {encode_failure(error)};
      }
    }
    memory.await_room([&] { return connection.peer->gone(); });
  }
}

Response RequestServer::handle(Connection& connection, Session& session, ByteReader& body) {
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
}

void RequestServer::greet(Connection& connection, const HelloRequest& request) {
  if (request.incarnation != incarnation_)
    throw Error(Code::unreachable, "it has ended, and another daemon has its port");
  const MutexLock lock(mutex_);
  connection.name = request.connection;
}

// Fenced threads need no wait: every change checks, under its lock, that its connection is open.
void RequestServer::fence(FenceRequest request) {
  std::ranges::sort(request.connections);
  const MutexLock lock(mutex_);
  for (const Connection& connection : connections_) {
    if (connection.name != 0 && std::ranges::binary_search(request.connections, connection.name))
      connection.peer->interrupt();
  }
}

DaemonStatus RequestServer::status() {
  DaemonStatus status{role_, index_, ::getpid(), address(), service_.counters()};
  for (auto& [name, value] : listener_->counters())
    status.counters.push_back({std::move(name), value});
  status.counters.push_back({"accepted_connections", accepted_});
  status.counters.push_back({"refused_connections", refused_});
  status.counters.push_back({"memory_waits", request_memory_.waits()});
  status.counters.push_back({"cpu_microseconds", cpu_microseconds()});
  const MutexLock lock(mutex_);
  status.counters.push_back({"connections", std::ssize(connections_)});
  return status;
}

}  // namespace clf

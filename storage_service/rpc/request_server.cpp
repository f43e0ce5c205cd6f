#include "storage_service/rpc/request_server.hpp"

#include <malloc.h>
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
constexpr auto rest_after = 2s;
// After a burst the heap is mostly holes, which malloc does not give back by itself.
constexpr uint64_t rests_between_trims = 256;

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
bool await_message(Peer& peer, Deadline deadline) {
  try {
    return peer.await_message(deadline);
  } catch (const Error& error) {
    if (!peer.gone()) peer.send(encode_failure(error), {});
    throw;
  }
}

// Whether an error is the daemon's or the protocol's, and not an everyday answer about a name.
bool worth_logging(Code code) {
  return code == Code::io || lacks_space(code) || code == Code::no_memory ||
         code == Code::malformed || code == Code::limit;
}

}  // namespace

RequestServer::RequestServer(EventLoop& loop, Service& service, std::string role, int32_t index,
                             uint64_t incarnation, std::unique_ptr<Listener> listener)
    : loop_(loop),
      service_(service),
      role_(std::move(role)),
      index_(index),
      incarnation_(incarnation),
      listener_(std::move(listener)),
      descriptor_limit_(descriptor_limit()),
      handshakes_(std::clamp<int64_t>(for_sockets(descriptor_limit_) / 8, 1, max_handshakes),
                  handshake_grace),
      slots_(max_connections),
      descriptors_(for_sockets(descriptor_limit_) - handshakes_.total()),
      request_memory_(request_memory, reply_grace) {
  loop_.spawn([this] {
    accept_connections();
    const MutexLock lock(mutex_);
    accepting_ = false;
    ended_.notify_all();
  });
}

RequestServer::~RequestServer() {
  stopping_ = true;
  listener_->interrupt();
  MutexLock lock(mutex_);
  ended_.wait(lock, [&]() REQUIRES(mutex_) { return !accepting_; });
  for (const Connection& connection : connections_) connection.peer->interrupt();
  ended_.wait(lock, [&]() REQUIRES(mutex_) { return connections_.empty() && ending_ == 0; });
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
      sleep_for(10ms);
    }
  }
}

void RequestServer::start_connection(std::unique_ptr<Peer> peer, Budget::Reservation handshake) {
  // Joins the list only once its job is sure to run.
  Connections fresh;
  fresh.push_back({std::move(peer), std::move(handshake), Budget::Reservation(slots_),
                   Budget::Reservation(descriptors_), RequestMemory(request_memory_)});
  Connection& connection = fresh.front();
  connection.handshake.await_client([client = connection.peer.get()] { client->interrupt(); });
  connection.refusal = refusal_for(connection);
  const MutexLock lock(mutex_);
  loop_.spawn([this, it = fresh.begin()] { run_connection(it, false); });
  connections_.splice(connections_.end(), fresh);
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

// False if the client has been turned away.
bool RequestServer::open_session(Connection& connection) {
  Peer& peer = *connection.peer;
  if (!connection.refusal.empty()) {
    ++refused_;
    peer.reject(connection.refusal);
    spdlog::warn("client {} was turned away: {}", peer.address(), connection.refusal);
    return false;
  }
  peer.handshake([&](int count) { reserve_descriptors(connection, count); });
  connection.handshake.release();
  ++accepted_;
  spdlog::debug("client {} has connected", peer.address());
  connection.session =
      service_.open_session({[&peer](const BufferUse& use) { return peer.staging(use); },
                             [&peer] { return peer.gone(); }, &connection.memory, peer.address()});
  return true;
}

// Serves requests for as long as they keep coming, or until others need the thread. With `may_rest`
// the connection has waited for a while, or has been woken by a request.
void RequestServer::run_connection(Connections::iterator connection, bool may_rest) {
  Peer& peer = *connection->peer;
  try {
    bool open = connection->session || open_session(*connection);
    if (open && may_rest && !await_message(peer, {})) {
      peer.rest();
      if (++rests_ % rests_between_trims == 0) ::malloc_trim(0);
      return await_request(connection, true);
    }
    while (open) {
      if (!await_message(peer, loop_.linger_deadline())) return await_request(connection, false);
      open = serve_request(*connection);
      if (open && loop_.saturated()) return await_request(connection, false);
    }
  } catch (const std::exception& error) {
    spdlog::warn("client {}: {}", peer.address(), error.what());
  }
  end_connection(connection);
}

// Another thread may be serving the connection before this returns.
void RequestServer::await_request(Connections::iterator connection, bool rested) {
  const std::optional<Wakeup> wakeup = connection->peer->wakeup();
  if (!wakeup) return loop_.spawn([this, connection] { run_connection(connection, false); });
  loop_.spawn_after(wakeup->to_poll(), rested ? Deadline::max() : deadline_after(rest_after),
                    [this, connection, rested] { run_connection(connection, !rested); });
}

void RequestServer::end_connection(Connections::iterator connection) {
  connection->memory.clear();  // Before the session ends, which may take long.
  connection->session.reset();
  Connections ended;
  MutexLock lock(mutex_);
  if (const auto found = named_.find(connection->name);
      found != named_.end() && found->second == connection->peer.get())
    named_.erase(found);
  ended.splice(ended.end(), connections_, connection);
  ++ending_;
  lock.unlock();
  ended.clear();
  lock.lock();
  --ending_;
  if (stopping_) ended_.notify_all();
}

// False if the client has gone.
bool RequestServer::serve_request(Connection& connection) {
  Peer& peer = *connection.peer;
  std::optional<Bytes> request = peer.receive();
  if (!request) return false;
  const Response response = answer(connection, *request);
  request.reset();
  connection.memory.keep_reply(std::ssize(response.message), [&peer] { peer.interrupt(); });
  peer.send(response.message, response.payload);
  connection.memory.clear();
  return true;
}

Response RequestServer::answer(Connection& connection, ByteSpan request) {
  RequestMemory& memory = connection.memory;
  while (true) {
    try {
      ByteReader body(request, max_decoded_size, &memory);
      Response response = handle(connection, body);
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

Response RequestServer::handle(Connection& connection, ByteReader& body) {
  const auto kind = static_cast<Kind>(get<uint8_t>(body));
  if (kind == Kind::status) return {encode_reply(status())};
  if (kind == Kind::hello) {
    greet(connection, get_rest<HelloRequest>(body));
  } else if (kind == Kind::fence) {
    fence(get_rest<FenceRequest>(body));
  } else {
    return connection.session->handle(kind, body);
  }
  return {encode_reply(Done{})};
}

void RequestServer::greet(Connection& connection, const HelloRequest& request) {
  if (request.incarnation != incarnation_)
    throw Error(Code::unreachable, "it has ended, and another daemon has its port");
  const MutexLock lock(mutex_);
  require(connection.name == 0, "the connection has a name already");
  connection.name = request.connection;
  if (connection.name != 0) named_[connection.name] = connection.peer.get();
}

// Fenced requests need no wait: every change checks, under its lock, that its connection is open.
void RequestServer::fence(const FenceRequest& request) {
  const MutexLock lock(mutex_);
  for (const uint64_t name : request.connections) {
    if (const auto found = named_.find(name); found != named_.end()) found->second->interrupt();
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

#include "rdma_transport/socket.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>

#include "base/error.hpp"

namespace clf {
namespace {

// A host that has died is noticed after a minute of silence.
constexpr int keepalive_idle_seconds = 30;
constexpr int keepalive_interval_seconds = 5;
constexpr int keepalive_probes = 6;

constexpr std::chrono::milliseconds accept_retry_pause{50};

struct HostAndPort {
  std::string host;
  std::string port;

  std::string text() const {
    return host.find(':') == std::string::npos ? host + ":" + port : "[" + host + "]:" + port;
  }
};

HostAndPort split_address(const std::string& address) {
  const size_t colon = address.rfind(':');
  HostAndPort parts;
  if (colon != std::string::npos) parts = {address.substr(0, colon), address.substr(colon + 1)};
  if (parts.host.starts_with('[') && parts.host.ends_with(']'))
    parts.host = parts.host.substr(1, parts.host.size() - 2);

  uint16_t port = 0;
  const char* end = parts.port.data() + parts.port.size();
  const auto parsed = std::from_chars(parts.port.data(), end, port);
  if (parts.host.empty() || parsed.ec != std::errc() || parsed.ptr != end) {
    throw Error(Code::invalid_argument,
                fmt::format("'{}' is not an address of the form host:port", address));
  }
  return parts;
}

HostAndPort describe(const sockaddr_storage& address, socklen_t length) {
  std::array<char, NI_MAXHOST> host{"unknown"};
  std::array<char, NI_MAXSERV> port{"0"};
  getnameinfo(reinterpret_cast<const sockaddr*>(&address), length, host.data(), host.size(),
              port.data(), port.size(), NI_NUMERICHOST | NI_NUMERICSERV);
  return {host.data(), port.data()};
}

// `query` is getsockname or getpeername.
HostAndPort describe_end(int socket, decltype(&getsockname) query) {
  sockaddr_storage address{};
  socklen_t length = sizeof address;
  query(socket, reinterpret_cast<sockaddr*>(&address), &length);
  HostAndPort end = describe(address, length);
  // An IPv6 socket shows an IPv4 address with this prefix.
  constexpr std::string_view mapped = "::ffff:";
  if (end.host.starts_with(mapped)) end.host.erase(0, mapped.size());
  return end;
}

// Returns open(candidate) for the first of the host's addresses for which it does not throw.
template <typename Open>
Descriptor open_first(const HostAndPort& address, Open open) {
  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int status = getaddrinfo(address.host.c_str(), address.port.c_str(), &hints, &found);
  if (status != 0) {
    const int cause = errno;
    const std::string action = fmt::format("cannot resolve '{}'", address.host);
    if (status == EAI_SYSTEM) throw system_error(action, cause);
    throw Error(Code::unreachable, gai_strerror(status)).within(action);
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  for (const addrinfo* candidate = found;; candidate = candidate->ai_next) {
    try {
      return open(*candidate);
    } catch (const Error&) {
      if (candidate->ai_next == nullptr) throw;
    }
  }
}

Descriptor open_socket(const addrinfo& address) {
  Descriptor socket(::socket(address.ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket) throw system_error("cannot open a socket", errno);
  return socket;
}

void set_option(const Descriptor& socket, int level, int name, int value) {
  if (setsockopt(socket.get(), level, name, &value, sizeof value) != 0)
    throw system_error("cannot set a socket option", errno);
}

// Accepted sockets inherit these from the listening one. TCP_USER_TIMEOUT is left out because it
// also ends connections whose other end is alive and merely not reading.
void set_connection_options(const Descriptor& socket) {
  set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, keepalive_idle_seconds);
  set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, keepalive_interval_seconds);
  set_option(socket, IPPROTO_TCP, TCP_KEEPCNT, keepalive_probes);
}

Descriptor connect_to(const addrinfo& address, Deadline deadline) {
  Descriptor socket = open_socket(address);
  set_connection_options(socket);
  int cause = ::connect(socket.get(), address.ai_addr, address.ai_addrlen) == 0 ? 0 : errno;
  if (cause == EINPROGRESS || cause == EINTR) {
    pollfd writable{socket.get(), POLLOUT};
    socklen_t length = sizeof cause;
    if (!poll_until({&writable, 1}, deadline)) {
      cause = ETIMEDOUT;
    } else if (getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &cause, &length) != 0) {
      cause = errno;
    }
  }
  if (cause != 0) throw system_error("cannot connect", cause);
  return socket;
}

Descriptor listen_on(const addrinfo& address, const std::string& name) {
  Descriptor socket = open_socket(address);
  set_connection_options(socket);
  set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
  if (bind(socket.get(), address.ai_addr, address.ai_addrlen) != 0 ||
      ::listen(socket.get(), SOMAXCONN) != 0) {
    const int cause = errno;
    throw system_error("cannot listen on " + name, cause);
  }
  return socket;
}

[[noreturn]] void throw_closed() {
  throw Error(Code::unreachable, "the connection was closed by the other side");
}

[[noreturn]] void throw_transfer_error(int cause) {
  if (cause == EFAULT) throw Error(Code::invalid_argument, "the buffer is not in valid memory");
  if (cause == ENOMEM || cause == ENOBUFS) throw system_error("cannot use the connection", ENOMEM);
  if (cause == ECONNRESET) throw_closed();
  throw Error(Code::unreachable, system_error("the connection broke", cause).what());
}

msghdr to_msghdr(std::span<const iovec> parts) {
  return {.msg_iov = const_cast<iovec*>(parts.data()), .msg_iovlen = parts.size()};
}

}  // namespace

Socket Socket::connect(const std::string& address, Deadline deadline) {
  Descriptor connected = open_first(split_address(address), [deadline](const addrinfo& candidate) {
    return connect_to(candidate, deadline);
  });
  // The daemon must learn at once that a client has gone, not after all that it had queued.
  const linger reset_on_close{1, 0};
  setsockopt(connected.get(), SOL_SOCKET, SO_LINGER, &reset_on_close, sizeof reset_on_close);
  return Socket(std::move(connected));
}

std::string Socket::own_host() const {
  return describe_end(descriptor(), getsockname).host;
}

std::string Socket::peer_address() const {
  return describe_end(descriptor(), getpeername).text();
}

std::string Socket::peer_host() const {
  return describe_end(descriptor(), getpeername).host;
}

bool Socket::stays_on_this_host() const {
  const std::string peer = peer_host();
  return peer == own_host() || peer.starts_with("127.");
}

size_t Socket::write_some(std::span<const iovec> parts) const {
  const msghdr message = to_msghdr(parts);
  const ssize_t written =
      TEMP_FAILURE_RETRY(sendmsg(descriptor(), &message, MSG_DONTWAIT | MSG_NOSIGNAL));
  if (written >= 0) return written;
  if (errno == EAGAIN) return 0;
  throw_transfer_error(errno);
}

size_t Socket::read_some(std::span<const iovec> parts) const {
  constexpr int flags = MSG_DONTWAIT;
  msghdr message = to_msghdr(parts);
  const ssize_t read = TEMP_FAILURE_RETRY(
      parts.size() == 1 ? recv(descriptor(), parts[0].iov_base, parts[0].iov_len, flags)
                        : recvmsg(descriptor(), &message, flags));
  if (read > 0) return read;
  if (read == 0) throw_closed();
  if (errno == EAGAIN) return 0;
  throw_transfer_error(errno);
}

// It sleeps at once. Yielding first halves the rate of small exchanges, and spinning takes cores
// from the program.
void Socket::await(short events, Deadline deadline) const {
  pollfd wanted{descriptor(), events};
  if (poll_until({&wanted, 1}, deadline)) return;
  throw Error(Code::timed_out, events == POLLOUT ? "timed out: the other side is not reading"
                                                 : "timed out: the other side does not answer");
}

void Socket::write_all(ByteSpan bytes, Deadline deadline) const {
  while (!bytes.empty()) {
    const size_t written = write_some({{to_iovec(bytes)}});
    if (written == 0) await(POLLOUT, deadline);
    bytes = bytes.subspan(written);
  }
}

void Socket::read_all(std::span<std::byte> bytes, Deadline deadline) const {
  while (!bytes.empty()) {
    const size_t read = read_some({{to_iovec(bytes)}});
    if (read == 0) await(POLLIN, deadline);
    bytes = bytes.subspan(read);
  }
}

bool Socket::hung_up() const {
  pollfd wanted{descriptor(), POLLRDHUP};
  return poll(&wanted, 1, 0) > 0;
}

void Socket::shut_down() const {
  shutdown(descriptor(), SHUT_RDWR);
}

ListeningSocket::ListeningSocket(const std::string& address) {
  HostAndPort parts = split_address(address);
  descriptor_ =
      open_first(parts, [&](const addrinfo& candidate) { return listen_on(candidate, address); });
  sockaddr_storage bound{};
  socklen_t length = sizeof bound;
  if (getsockname(descriptor_.get(), reinterpret_cast<sockaddr*>(&bound), &length) != 0)
    throw system_error("cannot tell the port that was bound", errno);
  spare_ = Descriptor(fcntl(descriptor_.get(), F_DUPFD_CLOEXEC, 0));
  parts.port = describe(bound, length).port;
  address_ = parts.text();
}

std::optional<ListeningSocket::Accepted> ListeningSocket::accept() const {
  while (true) {
    pollfd pending{descriptor_.get(), POLLIN};
    poll_until({&pending, 1}, Deadline::max());
    if ((pending.revents & (POLLHUP | POLLNVAL)) != 0) return std::nullopt;

    if (!spare_) spare_ = Descriptor(fcntl(descriptor_.get(), F_DUPFD_CLOEXEC, 0));
    sockaddr_storage client{};
    socklen_t length = sizeof client;
    const auto take = [&] {
      return accept4(descriptor_.get(), reinterpret_cast<sockaddr*>(&client), &length,
                     SOCK_CLOEXEC);
    };
    int taken = take();
    if (taken < 0 && errno == EMFILE && spare_) {
      spare_ = Descriptor();
      taken = take();
    }
    Descriptor socket(taken);
    if (socket) return Accepted{Socket(std::move(socket)), describe(client, length).text()};
    if (errno == EAGAIN || errno == EINTR || errno == ECONNABORTED) continue;

    // The client stays queued while descriptors or memory are short, so a prompt retry would spin.
    pollfd hang_up{descriptor_.get(), 0};
    poll_until({&hang_up, 1}, deadline_after(accept_retry_pause));
  }
}

void ListeningSocket::shut_down() const {
  shutdown(descriptor_.get(), SHUT_RDWR);
}

}  // namespace clf

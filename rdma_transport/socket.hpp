// TCP sockets whose calls survive signals, raise none, and fail with an Error that names the cause.
#pragma once

#include <poll.h>
#include <sys/uio.h>

#include <cstddef>
#include <optional>
#include <span>
#include <string>

#include "base/descriptor.hpp"
#include "base/task.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

inline iovec to_iovec(ByteSpan bytes) {
  return {const_cast<std::byte*>(bytes.data()), bytes.size()};
}

// A connected socket. When the connection has ended, its calls throw Code::unreachable.
class Socket {
 public:
  explicit Socket(Descriptor descriptor) : descriptor_(std::move(descriptor)) {}
  static Socket connect(const std::string& address, Deadline deadline);

  int descriptor() const { return descriptor_.get(); }

  // Each end's numeric IP address, and the other end's "host:port".
  std::string own_host() const;
  std::string peer_host() const;
  std::string peer_address() const;
  // Whether the other end has a loopback address, or the address of this end.
  bool stays_on_this_host() const;

  // Both return the bytes moved, which are 0 only if they would have to wait.
  size_t write_some(std::span<const iovec> parts) const;
  size_t read_some(std::span<const iovec> parts) const;

  // These throw Code::timed_out at the deadline.
  void await(short events, Deadline deadline) const;
  void write_all(ByteSpan bytes, Deadline deadline) const;
  void read_all(std::span<std::byte> bytes, Deadline deadline) const;

  // From any thread: whether the connection has ended, whatever is still to be read.
  bool hung_up() const;
  // From any thread: ends the connection and wakes every call that waits on it.
  void shut_down() const;

 private:
  Descriptor descriptor_;
};

class ListeningSocket {
 public:
  explicit ListeningSocket(const std::string& address);

  // "host:port", with the port that was bound.
  const std::string& address() const { return address_; }

  struct Accepted {
    Socket socket;
    std::string address;
  };
  // Sleeps until a client connects, outlasting any shortage of descriptors or memory. Nothing
  // after shut_down(). For one thread at a time.
  std::optional<Accepted> accept() const;
  // From any thread.
  void shut_down() const;

 private:
  Descriptor descriptor_;
  // Closed when descriptors run out, so that one client at a time can be accepted and told why not.
  mutable Descriptor spare_;
  std::string address_;
};

}  // namespace clf

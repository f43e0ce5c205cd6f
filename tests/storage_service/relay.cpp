#include "tests/storage_service/relay.hpp"

#include <arpa/inet.h>
#include <gtest/gtest.h>
#include <poll.h>

#include <array>

namespace clf::test {
namespace {

sockaddr_in loopback(int port) {
  return {AF_INET, htons(static_cast<uint16_t>(port)), {htonl(INADDR_LOOPBACK)}};
}

std::string receive(const Descriptor& socket) {
  std::string bytes(1 << 16, '\0');
  bytes.resize(std::max<ssize_t>(::recv(socket.get(), bytes.data(), bytes.size(), 0), 0));
  return bytes;
}

void transmit(const Descriptor& socket, const std::string& bytes) {
  ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
}

}  // namespace

Relay::Relay(const std::string& daemon_address)
    : daemon_address_(daemon_address), listener_(::socket(AF_INET, SOCK_STREAM, 0)) {
  sockaddr_in own = loopback(0);
  socklen_t length = sizeof own;
  EXPECT_EQ(::bind(listener_.get(), reinterpret_cast<sockaddr*>(&own), length), 0);
  EXPECT_EQ(::listen(listener_.get(), SOMAXCONN), 0);
  ::getsockname(listener_.get(), reinterpret_cast<sockaddr*>(&own), &length);
  address_ = "127.0.0.1:" + std::to_string(ntohs(own.sin_port));
  acceptor_ = std::thread([this] {
    while (Descriptor client{::accept(listener_.get(), nullptr, nullptr)})
      carriers_.emplace_back(&Relay::carry, this, std::move(client));
  });
}

Relay::~Relay() {
  stopping_ = true;
  ::shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (std::thread& carrier : carriers_) carrier.join();
  EXPECT_TRUE(next_fault_ == Fault::none) << "no request came for the last fault";
}

void Relay::lose_next_reply(std::function<void()> meanwhile) {
  const MutexLock lock(mutex_);
  meanwhile_ = std::move(meanwhile);
  next_fault_ = Fault::lose_reply;
}

void Relay::delay_next_request() {
  next_fault_ = Fault::delay_request;
}

void Relay::deliver_late() {
  const MutexLock lock(mutex_);
  ASSERT_FALSE(late_request_.empty());
  transmit(late_connection_, late_request_);
  receive(late_connection_);
}

// A small message arrives in one piece on loopback.
void Relay::carry(Descriptor client) {
  Descriptor daemon(::socket(AF_INET, SOCK_STREAM, 0));
  const sockaddr_in there =
      loopback(std::stoi(daemon_address_.substr(daemon_address_.find(':') + 1)));
  if (::connect(daemon.get(), reinterpret_cast<const sockaddr*>(&there), sizeof there) != 0) return;
  while (!stopping_) {
    std::array<pollfd, 2> ends{{{client.get(), POLLIN}, {daemon.get(), POLLIN}}};
    if (::poll(ends.data(), ends.size(), 20) <= 0) continue;
    const bool request = ends[0].revents != 0;
    const std::string bytes = receive(request ? client : daemon);
    if (bytes.empty()) return;
    const Fault fault = request ? next_fault_.exchange(Fault::none) : Fault::none;
    if (fault == Fault::delay_request) {
      const MutexLock lock(mutex_);
      late_connection_ = std::move(daemon);
      late_request_ = bytes;
      return;
    }
    transmit(request ? daemon : client, bytes);
    if (fault == Fault::lose_reply) {
      receive(daemon);
      const MutexLock lock(mutex_);
      if (meanwhile_) meanwhile_();
      return;
    }
  }
}

}  // namespace clf::test

// A listener with both ends of its connections in one process, and ways to drive and watch them.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/resource.h>

#include <chrono>
#include <cstring>
#include <future>
#include <memory>
#include <random>
#include <string>

#include "base/error.hpp"
#include "rdma_transport/transport.hpp"

namespace clf::testing {

using namespace std::chrono_literals;

inline constexpr int64_t kib = 1024;
inline constexpr int64_t mib = 1024 * kib;

// Reached only by a test that is about to fail.
inline Deadline in_good_time() {
  return Deadline::clock::now() + std::chrono::seconds(60);
}

// The result waits for the call when it is destroyed.
template <typename Call>
auto in_background(Call call) {
  return std::async(std::launch::async, std::move(call));
}

// How often this thread has gone to sleep.
inline int64_t voluntary_switches() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw;
}

inline Bytes text(std::string_view characters) {
  const ByteSpan bytes = std::as_bytes(std::span(characters));
  return {bytes.begin(), bytes.end()};
}

inline Bytes random_bytes(int64_t size, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::vector<uint64_t> words(size / 8 + 1);
  for (uint64_t& word : words) word = random();
  const ByteSpan bytes = std::as_bytes(std::span(words)).first(size);
  return {bytes.begin(), bytes.end()};
}

inline Memory memory_of(const Bytes& bytes) {
  return Memory::contiguous(bytes.data(), std::ssize(bytes));
}

inline bool same(ByteSpan left, ByteSpan right) {
  return left.size() == right.size() &&
         (left.empty() || std::memcmp(left.data(), right.data(), left.size()) == 0);
}

// Matches a callable that throws an Error with this code and these words in its message.
inline auto fails_with(Code code, const std::string& words) {
  using namespace ::testing;
  return Throws<Error>(
      AllOf(Property(&Error::code, code), Property(&Error::what, HasSubstr(words))));
}

inline Bytes next_message(Channel& channel) {
  while (true) {
    if (auto message = channel.receive()) return std::move(*message);
    if (!wait({{&channel}}, in_good_time())) throw Error(Code::timed_out, "no message came");
  }
}

inline Bytes next_message(Peer& peer) {
  if (auto message = peer.receive()) return std::move(*message);
  throw Error(Code::unreachable, "the client has gone");
}

// A back end with its settings.
struct Way {
  Way(Transport chosen, TransportSettings chosen_settings = {})
      : transport(chosen), settings(std::move(chosen_settings)) {}

  ConnectOptions options() const {
    return {.transport = transport, .payloads = true, .settings = settings};
  }
  bool by_rdma() const { return transport == Transport::verbs || settings.ucx_path == UcxPath::rc; }
  // An emulated device is slow, so it gets a part of the work.
  int scaled(int amount) const { return by_rdma() ? amount / 5 : amount; }

  Transport transport;
  TransportSettings settings;
};

inline std::ostream& operator<<(std::ostream& out, const Way& way) {
  return out << to_string(way.transport) << (way.settings.ucx_path == UcxPath::rc ? "_rc" : "");
}

struct Connection {
  // Nobody else may be using the peer, which on a fabric has to answer.
  int64_t acquire(int64_t wanted) const {
    auto granted = in_background([&] { return channel->acquire_staging(wanted, in_good_time()); });
    while (granted.wait_for(1ms) != std::future_status::ready) peer->await_message({});
    return granted.get();
  }

  // Sends a request with room for its reply, and returns that room at the daemon.
  std::span<std::byte> request_room(Extent room) const {
    channel->send_with_room({}, room);
    next_message(*peer);
    return peer->staging();
  }

  std::unique_ptr<Channel> channel;
  std::unique_ptr<Peer> peer;
};

struct Service {
  explicit Service(const ListenOptions& options = {}) : listener(listen(key, options)) {}

  std::unique_ptr<Peer> admit() const {
    std::unique_ptr<Peer> peer = listener->accept();
    peer->handshake();
    return peer;
  }
  auto admit_in_background() const {
    return in_background([this] { return admit(); });
  }
  Connection open(const ConnectOptions& options) const {
    auto peer = admit_in_background();
    auto channel = connect(listener->address(), key, options);
    return {std::move(channel), peer.get()};
  }
  // With a staging area of that size, unless it is 0.
  Connection open(const Way& way, int64_t staging_size) const {
    Connection ends = open(way.options());
    if (staging_size > 0) {
      EXPECT_EQ(ends.acquire(staging_size), staging_size);
    }
    return ends;
  }

  int64_t counter(std::string_view name) const {
    for (const auto& [known, value] : listener->counters()) {
      if (known == name) return value;
    }
    throw Error(Code::not_found, "no such counter");
  }

  Key key = Key::generate();
  std::unique_ptr<Listener> listener;
};

// Replies to each message with itself, and with as much of its staging area as it names.
inline void echo(Peer& peer) {
  while (const auto message = peer.receive())
    peer.send(*message, peer.staging().first(ByteReader(*message).get_unsigned()));
}

inline Bytes echo_request(int64_t size, ByteSpan padding = {}) {
  ByteWriter writer;
  writer.put_unsigned(size);
  writer.put_bytes(padding);
  return writer.take();
}

// A whole access to a daemon that echoes. An area that the channel has is released first.
inline void expect_round_trip(Channel& channel, int64_t size = min_staging_size) {
  channel.release_staging();
  ASSERT_EQ(channel.acquire_staging(size, in_good_time()), size);
  const Bytes source = random_bytes(size, 1);
  Bytes echoed(source.size());
  channel.send(echo_request(size), memory_of(source), 0);
  next_message(channel);
  channel.fetch(memory_of(echoed), in_good_time());
  channel.release_staging();
  EXPECT_TRUE(same(echoed, source));
}

// A connection whose daemon echoes.
struct Echo {
  Echo(const Service& service, const Way& way, int64_t staging_size)
      : ends(service.open(way, staging_size)),
        daemon(in_background([this] { echo(*ends.peer); })) {}
  ~Echo() { ends.peer->interrupt(); }

  Connection ends;
  std::future<void> daemon;
};

// For suites that run over every back end. The names of the tests that need an RDMA device start
// with "Rdma", and tests/rdma runs them.
class OverEachBackend : public ::testing::TestWithParam<Way> {};
inline const auto each_backend = ::testing::Values(Way(Transport::tcp), Way(Transport::ucx));
inline const auto each_rdma_backend =
    ::testing::Values(Way(Transport::verbs), Way(Transport::ucx, {.ucx_path = UcxPath::rc}));
inline const ::testing::PrintToStringParamName backend_name;

}  // namespace clf::testing

// What a process remembers of daemons that it could not reach over the fabric.
#include "rdma_transport/fallback.hpp"

#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

// A connection to a daemon of its own on the host 127.0.0.N.
struct Connection {
  explicit Connection(int host)
      : listener(listen(Key::generate(), {.address = "127.0.0." + std::to_string(host) + ":0"})),
        socket(Socket::connect(listener->address(), in_good_time())) {}

  bool tries_verbs() const { return fallback.worth_trying(Transport::verbs); }
  void meet_silence() {
    fallback.note_failure(Transport::verbs, Error(Code::timed_out, "silence"));
    fallback.note_grant(Transport::tcp);
  }

  std::unique_ptr<Listener> listener;
  Socket socket;
  TransportSettings settings;
  Fallback fallback{socket, settings};
};

TEST(Fallback, WaitsOnceForAHostAndForThreeHostsInAll) {
  Child client([] {
    Connection(1).meet_silence();
    EXPECT_FALSE(Connection(1).tries_verbs());
    Connection(2).meet_silence();
    EXPECT_TRUE(Connection(3).tries_verbs());
    Connection(3).meet_silence();
    EXPECT_FALSE(Connection(4).tries_verbs());
  });
  EXPECT_EQ(client.wait(), 0);
}

TEST(Fallback, KeepsTryingAFabricThatHasReachedAnyHost) {
  Child client([] {
    Connection(1).fallback.note_grant(Transport::verbs);
    for (const int host : {2, 3, 4}) Connection(host).meet_silence();
    EXPECT_TRUE(Connection(5).tries_verbs());
  });
  EXPECT_EQ(client.wait(), 0);
}

}  // namespace
}  // namespace clf::testing

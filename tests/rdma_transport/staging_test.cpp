// Where staging areas come from: the client's segments, the daemon's buffers for TCP, and loans of
// registered memory.
#include <sys/mman.h>

#include <algorithm>
#include <thread>

#include "rdma_transport/payload_pool.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

// A forked child starts with an empty pool of segments.
void with_no_segment(const std::function<void()>& body) {
  EXPECT_EQ(Child(body).wait(), 0);
}

size_t own_segments() {
  return segments_of(getpid()).size();
}

// These two are the halves of a write, for back ends whose send() needs nothing of the daemon.
void start_write(const Connection& ends, int64_t size, uint64_t seed) {
  ends.channel->send({}, memory_of(random_bytes(size, seed)), 0);
}
void finish_write(const Connection& ends, int64_t size, uint64_t seed) {
  next_message(*ends.peer);
  EXPECT_TRUE(same(ends.peer->staging(), random_bytes(size, seed)));
  ends.peer->send({}, {});
  next_message(*ends.channel);
  ends.channel->release_staging();
}

void expect_access(const Connection& ends, int64_t size, uint64_t seed) {
  ASSERT_EQ(ends.acquire(size), size);
  start_write(ends, size, seed);
  finish_write(ends, size, seed);
}

TEST(Segments, OneServesManyDaemonsAndTheirAreasDoNotShrink) {
  with_no_segment([] {
    constexpr int daemons = 64;
    constexpr int64_t share = max_staging_size / daemons;
    std::vector<Connection> all(daemons);
    for (Connection& ends : all) ends = Service().open(Transport::ucx, share);
    for (int i = 0; i < daemons; ++i) start_write(all[i], share, i);
    for (int i = 0; i < daemons; ++i) finish_write(all[i], share, i);
    for (int i = 0; i < daemons; i += 8) expect_access(all[i], 2 * mib, i);
    EXPECT_EQ(own_segments(), 1);
  });
}

TEST(Segments, AreasThatComeAndGoNeverOverlapAndThePoolGrowsWhenItIsFull) {
  with_no_segment([] {
    struct Access {
      Connection ends;
      int64_t size = 0;
      uint64_t seed = 0;
    };
    const Service service;
    std::vector<Access> accesses(8);
    for (Access& access : accesses) access.ends = service.open(Transport::ucx, 0);
    std::mt19937_64 random(1);
    for (int round = 0; round < 30; ++round) {
      auto& [ends, size, seed] = accesses[random() % accesses.size()];
      if (size > 0) finish_write(ends, size, seed);
      size = ends.acquire(1 + static_cast<int64_t>(random() % (8 * mib)));
      start_write(ends, size, seed = round);
    }
    for (const auto& [ends, size, seed] : accesses) {
      if (size > 0) finish_write(ends, size, seed);
    }
    EXPECT_THAT(own_segments(), ::testing::AllOf(::testing::Ge(2), ::testing::Le(5)));
  });
}

TEST(Segments, OneTakesMemoryOnlyWhereItIsUsed) {
  with_no_segment([] {
    const Connection ends = Service().open(Transport::ucx, 8 * mib);
    ends.channel->send({}, memory_of(text("word")), 4 * mib);
    next_message(*ends.peer);
    const std::span<std::byte> area = ends.request_room({0, 8 * mib});
    std::vector<unsigned char> pages(area.size() / getpagesize());
    ASSERT_EQ(mincore(area.data(), area.size(), pages.data()), 0);
    const auto first = std::ranges::find_if(pages, [](unsigned char page) { return page & 1; });
    EXPECT_EQ((first - pages.begin()) * getpagesize(), 4 * mib);
  });
}

TEST(Segments, ADaemonThatServesAnAbandonedRequestLateHarmsNoLaterAccess) {
  with_no_segment([] {
    const Service service;
    const Connection sound = service.open(Transport::ucx, 0);
    Connection late = service.open(Transport::ucx, mib);
    start_write(late, mib, 1);
    next_message(*late.peer);
    late.channel.reset();

    ASSERT_EQ(sound.acquire(max_staging_size), max_staging_size);
    start_write(sound, max_staging_size, 2);
    EXPECT_TRUE(same(late.peer->staging(), random_bytes(mib, 1)));
    std::ranges::fill(late.peer->staging(), std::byte{0});
    finish_write(sound, max_staging_size, 2);

    EXPECT_EQ(own_segments(), 2);
    late.peer.reset();
    sound.peer->rest();
    EXPECT_EQ(own_segments(), 1);
  });
}

TEST(Segments, AnAccessOutlastsTheRetirementOfItsSegment) {
  with_no_segment([] {
    const Service service;
    const Connection sound = service.open(Transport::ucx, mib);
    service.open(Transport::ucx, mib);  // It ends without a release.
    start_write(sound, mib, 1);
    finish_write(sound, mib, 1);
    expect_access(sound, mib, 2);
  });
}

TEST(Segments, OneThatIsNamedAndGoneBeforeItsUseCostsNoConnection) {
  with_no_segment([] {
    const Service service;
    const Connection sound = service.open(Transport::ucx, 0);
    service.open(Transport::ucx, mib);  // Retires the segment that `sound` began with.
    {
      const Connection failing = service.open(Transport::ucx, mib);
      sound.channel->acquire_staging(mib, in_good_time());
      sound.channel->release_staging();
    }
    expect_access(sound, mib, 1);
  });
}

TEST(Segments, ADaemonMapsOneOnceAndNotWhileItsConnectionsRest) {
  with_no_segment([] {
    const auto daemon_mappings = [] { return segments_of(getpid()).at(0).shm_nattch - 1; };
    const Service service;
    const std::array both{service.open(Transport::ucx, 0), service.open(Transport::ucx, 0)};
    for (const int seed : {1, 2}) {
      for (const Connection& ends : both) expect_access(ends, mib, seed);
      both[0].peer->rest();
      EXPECT_EQ(daemon_mappings(), 1);
      both[1].peer->rest();
      EXPECT_EQ(daemon_mappings(), 0);
    }
  });
}

TEST(Segments, ADaemonOfAnotherUserSharesOne) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can become another user";
  const Service service;
  Child daemon([&] {
    ASSERT_EQ(setuid(65534), 0);
    echo(*service.admit());
  });
  expect_round_trip(
      *connect(service.listener->address(), service.key, Way(Transport::ucx).options()));
  EXPECT_EQ(daemon.wait(), 0);
}

TEST(Segments, AtTheHostsLimitUcxIsAnErrorThatNamesItAndAutomaticFallsBack) {
  if (Child([] { _exit(enter_new_ipc_namespace() ? 0 : 1); }).wait() != 0)
    GTEST_SKIP() << "this user may not create an IPC namespace";
  with_no_segment([] {
    ASSERT_TRUE(enter_new_ipc_namespace());
    while (shmget(IPC_PRIVATE, 1, 0600) >= 0) {
    }
    const Service service;
    EXPECT_THAT([&] { service.open(Transport::ucx, 0); }, fails_with(Code::limit, "kernel.shmmni"));
    const Echo echo(service, Transport::automatic, 0);
    EXPECT_NE(echo.ends.channel->transport(), Transport::ucx);
    expect_round_trip(*echo.ends.channel);
  });
}

class TcpBuffers : public ::testing::Test {
 protected:
  // More than the sockets of a connection hold.
  static constexpr int64_t budget = 16 * mib;

  Connection open() const { return service_.open(Transport::tcp, budget); }

  // Returns when the request is waiting for its buffer.
  std::future<size_t> wait_for_room(const Connection& ends, int64_t size) const {
    const int64_t before = service_.counter("staging_waits");
    auto granted = in_background([&ends, size] { return ends.request_room({0, size}).size(); });
    while (service_.counter("staging_waits") == before) std::this_thread::sleep_for(1ms);
    return granted;
  }

  const Service service_{{.staging_budget = budget, .message_grace = 20ms}};
};

TEST_F(TcpBuffers, OneIsHeldOnlyFromItsFirstUseToTheReply) {
  const Connection ends = open();
  ends.channel->send_with_room({}, {0, mib});
  next_message(*ends.peer);
  EXPECT_EQ(service_.counter("staging_bytes"), 0);
  EXPECT_EQ(ends.peer->staging().size(), mib);
  EXPECT_EQ(service_.counter("staging_bytes"), mib);
  ends.peer->send({}, {});
  EXPECT_EQ(service_.counter("staging_bytes"), 0);
}

TEST_F(TcpBuffers, ARequestWaitsForRoomAndCostsNoSlowRequestItsConnection) {
  const std::array all{open(), open(), open()};
  all[0].request_room({0, budget / 2});
  all[1].request_room({0, budget / 2});
  auto third = wait_for_room(all[2], mib);
  EXPECT_EQ(third.wait_for(300ms), std::future_status::timeout);
  EXPECT_EQ(service_.counter("staging_bytes"), budget);
  all[0].peer->send({}, {});
  EXPECT_EQ(third.get(), mib);
  EXPECT_LE(service_.counter("staging_bytes") + service_.counter("spare_staging_bytes"), budget);
  EXPECT_FALSE(all[1].peer->gone());
}

TEST_F(TcpBuffers, SmallAndUrgentRequestsPassThoseThatWait) {
  const std::array all{open(), open(), open()};
  all[0].request_room({0, budget});
  auto waiting = wait_for_room(all[1], mib);
  EXPECT_EQ(all[2].request_room({0, PayloadPool::small_size}).size(), PayloadPool::small_size);
  all[2].channel->send_with_room({}, {0, mib});
  next_message(*all[2].peer);
  EXPECT_EQ(all[2].peer->staging({.urgent = [] { return true; }}).size(), mib);
  EXPECT_EQ(waiting.wait_for(0ms), std::future_status::timeout);
  all[0].peer->send({}, {});
  EXPECT_EQ(waiting.get(), mib);
}

TEST_F(TcpBuffers, RequestsForOneFileLeaveRoomForOtherFiles) {
  const std::array all{open(), open(), open(), open(), open()};
  const auto take = [&](size_t connection, uint64_t file) {
    all.at(connection).channel->send_with_room({}, {0, budget / 4});
    next_message(*all.at(connection).peer);
    return all.at(connection).peer->staging({file}).size();
  };
  for (size_t i = 0; i < 3; ++i) take(i, 1);
  auto fourth = in_background([&] { return take(3, 1); });
  ASSERT_EQ(fourth.wait_for(300ms), std::future_status::timeout);
  EXPECT_EQ(take(4, 2), budget / 4);
  all[0].peer->send({}, {});
  EXPECT_EQ(fourth.get(), budget / 4);
}

TEST_F(TcpBuffers, ARequestStopsWaitingWhenItsClientHasGone) {
  const std::array all{open(), open()};
  all[0].request_room({0, budget});
  auto waiting = wait_for_room(all[1], mib);
  all[1].peer->interrupt();
  EXPECT_THAT([&] { waiting.get(); }, fails_with(Code::unreachable, "gone"));
}

TEST_F(TcpBuffers, AClientThatStallsInAPayloadIsDroppedOnlyWhenAnotherWaits) {
  const Bytes payload(budget);
  for (const bool writing : {true, false}) {
    Connection stalled = open();
    writing ? stalled.channel->send({}, memory_of(payload), 0)
            : stalled.channel->send_with_room({}, {0, budget});
    auto served = in_background([&] {
      const std::unique_ptr<Peer> peer = std::move(stalled.peer);
      next_message(*peer);
      peer->send({}, peer->staging({.file = 1}));
    });
    while (service_.counter("staging_bytes") == 0) std::this_thread::sleep_for(1ms);
    EXPECT_EQ(served.wait_for(300ms), std::future_status::timeout);
    // The first waits for the file's part of the pool, and the second for the pool.
    const Connection other = open();
    other.channel->send_with_room({}, {0, mib});
    next_message(*other.peer);
    EXPECT_EQ(other.peer->staging({.file = writing ? 1U : 2U}).size(), mib);
    EXPECT_THAT([&] { served.get(); }, fails_with(Code::unreachable, "connection"));
  }
}

TEST_F(TcpBuffers, SpareOnesAreUsedAgainAndFreedWhenTheirUsersRestOrGo) {
  std::array both{open(), open()};
  const auto access = [](const Connection& ends) {
    const std::byte* buffer = ends.request_room({0, mib}).data();
    ends.peer->send({}, {});
    return buffer;
  };
  EXPECT_EQ(access(both[0]), access(both[1]));
  EXPECT_EQ(service_.counter("spare_staging_bytes"), mib);
  for (const Connection& ends : both) ends.peer->rest();
  EXPECT_EQ(service_.counter("spare_staging_bytes"), 0);
  access(both[0]);
  both[0] = {};
  EXPECT_EQ(service_.counter("spare_staging_bytes"), 0);
}

class RdmaLoans : public OverEachBackend {
 protected:
  // What the daemon has registered, once it has read all that the client has sent.
  static int64_t registered(const Service& service, const Connection& ends) {
    ends.channel->send({});
    ends.peer->send(next_message(*ends.peer), {});
    next_message(*ends.channel);
    return service.counter("registered_bytes");
  }

  static void expect_write(const Connection& ends, int64_t size) {
    const Bytes source = random_bytes(size, size);
    const auto daemon = in_background([&] {
      next_message(*ends.peer);
      EXPECT_TRUE(same(ends.peer->staging(), source));
      ends.peer->send({}, {});
    });
    ends.channel->send({}, memory_of(source), 0);
    next_message(*ends.channel);
  }
};
INSTANTIATE_TEST_SUITE_P(, RdmaLoans, each_rdma_backend, backend_name);

TEST_P(RdmaLoans, ASmallAccessNeedsNoneAndALargeOneIsKeptWhileThereIsRoom) {
  const Service service;
  Connection ends = service.open(GetParam(), 0);
  const int64_t own = registered(service, ends);
  // Nobody serves the peer meanwhile, so the client cannot have asked it.
  const auto access_without_asking = [&](int64_t size) {
    ASSERT_EQ(ends.channel->acquire_staging(size, in_good_time()), size);
    expect_write(ends, size);
    ends.channel->release_staging();
  };
  access_without_asking(min_staging_size);
  EXPECT_EQ(registered(service, ends), own);
  for (const int64_t size : {256 * kib, mib}) {
    ASSERT_EQ(ends.acquire(size - 1), size - 1);
    expect_write(ends, size - 1);
    ends.channel->release_staging();
    access_without_asking(size);
    access_without_asking(100);
    EXPECT_EQ(registered(service, ends), own + size);
  }
  ends = {};
  EXPECT_EQ(service.counter("registered_bytes"), 0);
}

TEST_P(RdmaLoans, NearTheBoundTheyShrinkToTheOwnAreaAndGoBackAfterEachAccess) {
  constexpr int64_t bound = 5 * mib;
  constexpr int64_t wanted = 256 * kib;
  const Service service({.settings = {.registered_memory = bound}});
  std::vector<Connection> all;
  std::vector<int64_t> grants{wanted};
  while (grants.back() > min_staging_size) {
    const Connection& ends = all.emplace_back(service.open(GetParam(), 0));
    const int64_t granted = ends.acquire(wanted);
    ASSERT_LE(granted, grants.back());
    grants.push_back(granted);
    expect_write(ends, granted);
  }
  grants.erase(grants.begin());
  EXPECT_EQ(grants.front(), wanted);
  EXPECT_THAT(grants, ::testing::Contains(128 * kib));
  EXPECT_LE(service.counter("registered_bytes"), bound);

  for (size_t i = 0; i < all.size(); ++i) {
    const int64_t before = service.counter("registered_bytes");
    all[i].channel->release_staging();
    const bool stays = grants[i] == wanted || grants[i] == min_staging_size;
    EXPECT_EQ(before - registered(service, all[i]), stays ? 0 : grants[i]) << i;
  }
  // The connection's own area serves again once the loan has gone.
  const Connection& returned = all[all.size() - 2];
  ASSERT_EQ(returned.acquire(kib), kib);
  expect_write(returned, kib);
  all.clear();
  service.open(GetParam(), wanted);
}

TEST_P(RdmaLoans, ThoseThatNeverGoBackLeaveHalfOfTheMemoryToConnections) {
  constexpr int64_t bound = 16 * mib;
  const Service service({.settings = {.registered_memory = bound}});
  std::vector<Connection> all;
  int64_t lent = 0;
  for (int64_t granted = bound; granted > min_staging_size;) {
    granted = all.emplace_back(service.open(GetParam(), 0)).acquire(2 * mib);
    if (granted > min_staging_size) lent += granted;
  }
  EXPECT_THAT(lent, ::testing::AllOf(::testing::Gt(bound / 4), ::testing::Le(bound / 2)));
}

TEST_P(RdmaLoans, AWholeOneFromTheSecondHalfOfTheMemoryGoesBackToo) {
  constexpr int64_t bound = 6 * mib;
  constexpr int64_t wanted = 128 * kib;
  const Service service({.settings = {.registered_memory = bound}});
  std::vector<Connection> all;
  for (bool kept = true; kept;) {
    const Connection& ends = all.emplace_back(service.open(GetParam(), wanted));
    const int64_t with_loan = service.counter("registered_bytes");
    kept = with_loan <= bound / 2;
    ends.channel->release_staging();
    ASSERT_EQ(with_loan - registered(service, ends), kept ? 0 : wanted);
  }
  ASSERT_EQ(all.back().acquire(wanted), wanted);
  expect_write(all.back(), wanted);
}

}  // namespace
}  // namespace clf::testing

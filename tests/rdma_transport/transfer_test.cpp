// Messages and payloads between two well-behaved ends, over every back end.
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <deque>
#include <functional>
#include <thread>

#include "falls_core/builder.hpp"
#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {
namespace {

class Transfer : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, Transfer, each_backend, backend_name);
INSTANTIATE_TEST_SUITE_P(Rdma, Transfer, each_rdma_backend, backend_name);

// A layout, and beside it the model: the offset of each of its bytes, in order.
struct Pattern {
  FallsSet layout;
  std::vector<int32_t> offsets;
};

constexpr int64_t arena_size = 2 * mib;

// Runs of tiny to huge pieces, which may go backwards, overlap or be nested.
Pattern random_pattern(std::mt19937_64& random, int64_t most_bytes) {
  const auto between = [&](int64_t low, int64_t high) {
    return std::uniform_int_distribution(low, high)(random);
  };
  const int64_t longest = std::array<int64_t, 5>{1, 16, 700, 8000, 100'000}[between(0, 4)];
  const int64_t runs = between(1, 6);
  FallsBuilder builder;
  Pattern pattern;
  for (int64_t run = 0; run < runs; ++run) {
    const int64_t room = most_bytes / runs / 2;
    const int64_t length = between(1, std::min(longest, room));
    const int64_t count =
        between(1, between(0, 2) == 0 ? std::min<int64_t>(3, room / length) : room / length);
    const int64_t stride = between(-2 * length, 2 * length);
    const int64_t left = arena_size / 2 + between(-1000, 1000);
    const int64_t copies = between(1, 2);
    const int64_t shift = between(-5000, 5000);
    builder.add_nested(left, FallsSet::segment(0, length).repeated(0, stride, count), shift,
                       copies);
    for (int64_t copy = 0; copy < copies; ++copy) {
      for (int64_t byte = 0; byte < count * length; ++byte) {
        pattern.offsets.push_back(
            static_cast<int32_t>(left + copy * shift + byte / length * stride + byte % length));
      }
    }
  }
  pattern.layout = builder.finish();
  return pattern;
}

TEST_P(Transfer, BothEndsAgreeOnTheBackEndAndOnAZeroedPageAlignedArea) {
  const auto [channel, peer] = Service().open(GetParam(), 100'001);
  EXPECT_EQ(channel->transport(), GetParam().transport);
  EXPECT_EQ(peer->transport(), GetParam().transport);
  EXPECT_EQ(channel->staging_size(), 100'001);
  EXPECT_TRUE(same(peer->staging(), Bytes(100'001)));
  EXPECT_EQ(reinterpret_cast<uintptr_t>(peer->staging().data()) % getpagesize(), 0);
  EXPECT_THAT(peer->address(), ::testing::StartsWith("127.0.0.1:"));
}

TEST_P(Transfer, NoncontiguousPayloadsReachTheStagingAreaAsTheModelSays) {
  const auto [channel, peer] = Service().open(GetParam(), mib);
  const Bytes arena = random_bytes(arena_size, 1);
  Bytes model(mib);
  std::mt19937_64 random(2);
  for (int round = 0; round < GetParam().scaled(150); ++round) {
    const Pattern pattern = random_pattern(random, 600 * kib);
    const auto offset = static_cast<int64_t>(random() % (mib - pattern.offsets.size() + 1));
    std::ranges::transform(pattern.offsets, model.begin() + offset,
                           [&](int32_t from) { return arena[from]; });

    auto daemon = in_background([&end = *peer] { end.send(next_message(end), {}); });
    channel->send(text("write"), Memory::at(arena.data(), pattern.layout), offset);
    ASSERT_EQ(next_message(*channel), text("write"));
    daemon.get();
    ASSERT_TRUE(same(peer->staging(), model)) << to_string(pattern.layout);
  }
}

TEST_P(Transfer, AFetchChangesTheBytesThatTheModelSaysAndNoOthers) {
  const Echo echo(Service(), GetParam(), mib);
  Channel& channel = *echo.ends.channel;
  const Bytes staged = random_bytes(mib, 3);
  std::ranges::copy(staged, echo.ends.peer->staging().begin());
  Bytes arena(arena_size);
  Bytes model(arena_size);
  std::mt19937_64 random(4);
  for (int round = 0; round < GetParam().scaled(150); ++round) {
    const Pattern pattern = random_pattern(random, 600 * kib);
    const int64_t size = std::ssize(pattern.offsets);
    const auto offset = static_cast<int64_t>(random() % (mib - size + 1));
    for (int64_t i = 0; i < size; ++i) model[pattern.offsets[i]] = staged[offset + i];

    channel.send(echo_request(offset, size));
    next_message(channel);
    channel.fetch(Memory::at(arena.data(), pattern.layout), in_good_time());
    ASSERT_TRUE(same(arena, model)) << to_string(pattern.layout);
  }
}

TEST_P(Transfer, ManyRequestsInFlightOnSeveralChannelsAreAnsweredWholeAndInOrder) {
  constexpr int slots = 4;
  const int requests = GetParam().scaled(200);
  constexpr int64_t slot_size = mib;
  const Service service;
  const Bytes source = random_bytes(2 * slot_size, 5);
  std::mt19937_64 random(6);
  struct Request {
    Bytes message;
    Memory payload;
  };
  struct Link : Echo {
    using Echo::Echo;
    std::deque<Request> in_flight;
    int sent = 0;
  };
  std::deque<Link> links;
  std::vector<Channel*> channels(3);
  for (Channel*& channel : channels)
    channel = links.emplace_back(service, GetParam(), slots * slot_size).ends.channel.get();

  for (size_t answered = 0; answered < requests * links.size();) {
    for (Link& link : links) {
      for (; link.sent < requests && link.in_flight.size() < slots; ++link.sent) {
        const auto size = static_cast<int64_t>(random() % (slot_size >> random() % 20));
        const int64_t offset = link.sent % slots * slot_size;
        const Request& request = link.in_flight.emplace_back(Request{
            echo_request(offset, size, ByteSpan(source).first(random() % (65536 >> random() % 16))),
            Memory::contiguous(&source[random() % slot_size], size)});
        link.ends.channel->send(request.message, request.payload, offset);
      }
    }
    ASSERT_TRUE(wait(channels, in_good_time()));
    for (Link& link : links) {
      const std::optional<Bytes> reply = link.ends.channel->receive();
      if (!reply) continue;
      const auto& [message, payload] = link.in_flight.front();
      Bytes echoed(payload.size());
      link.ends.channel->fetch(memory_of(echoed), in_good_time());
      ASSERT_TRUE(same(*reply, message));
      ASSERT_TRUE(same(echoed, {payload.address(0), echoed.size()}));
      link.in_flight.pop_front();
      ++answered;
    }
  }
}

TEST_P(Transfer, MessagesFromEmptyToManyMegabytesCrossInBothDirections) {
  const auto [channel, peer] = Service().open(GetParam(), min_staging_size);
  const int64_t large = GetParam().scaled(20) * mib + 1;
  // Around the ends of a fragment and of what a socket reads ahead.
  for (const int64_t size :
       std::to_array<int64_t>({0, 1, 8 * kib - 32, 8 * kib - 31, 10 * kib - 24, 10 * kib, large})) {
    const Bytes message = random_bytes(size, size);
    auto daemon = in_background([&end = *peer] { end.send(next_message(end), {}); });
    channel->send(message);
    EXPECT_TRUE(same(next_message(*channel), message)) << size;
  }
}

TEST_P(Transfer, ABurstOfSmallMessagesIsSplitAtTheRightPlaces) {
  const auto [channel, peer] = Service().open(GetParam(), min_staging_size);
  const Bytes source = random_bytes(100, 7);
  std::ranges::copy(source, peer->staging().begin());
  constexpr int count = 500;
  auto daemon = in_background([&end = *peer] {
    for (int i = 0; i < count; ++i) end.send(text(std::to_string(i)), end.staging().first(i % 50));
  });
  // On a socket all of them wait; on a queue pair, as many as there are credits for.
  if (GetParam().transport != Transport::verbs) daemon.wait();
  for (int i = 0; i < count; ++i) {
    ASSERT_EQ(next_message(*channel), text(std::to_string(i)));
    Bytes spaced(100);
    channel->fetch(Memory::at(spaced.data(), FallsSet::segment(0, 1).repeated(0, 2, i % 50)),
                   in_good_time());
    for (int j = 0; j < 50; ++j) ASSERT_EQ(spaced[2 * j], j < i % 50 ? source[j] : std::byte{0});
  }
}

TEST_P(Transfer, SendingNeverWaitsForADaemonThatIsNotReading) {
  const int count = GetParam().scaled(16);
  const auto [channel, peer] = Service().open(GetParam(), count * mib);
  const Bytes source = random_bytes(2 * mib, 8);
  const Memory even_words =
      Memory::at(source.data(), FallsSet::segment(0, 8).repeated(0, 16, mib / 8));
  Bytes packed(mib);
  for (int64_t i = 0; i < mib; ++i) packed[i] = source[i / 8 * 16 + i % 8];

  // Far more than the sockets hold. The daemon starts only when all the calls have returned.
  for (int i = 0; i < count; ++i) channel->send(random_bytes(mib, i), even_words, i * mib);
  EXPECT_FALSE(channel->receive());
  auto daemon = in_background([&, &end = *peer] {
    for (int i = 0; i < count; ++i) {
      EXPECT_TRUE(same(next_message(end), random_bytes(mib, i)));
      EXPECT_TRUE(same(end.staging().subspan(i * mib, mib), packed));
    }
    end.send(text("done"), {});
  });
  EXPECT_EQ(next_message(*channel), text("done"));
}

TEST_P(Transfer, WaitingGivesUpAtTheDeadlineAndNotWhileAMessageIsThere) {
  const auto [channel, peer] = Service().open(GetParam(), min_staging_size);
  const std::array channels{channel.get()};
  EXPECT_FALSE(wait(channels, Deadline::min()));
  EXPECT_FALSE(wait(channels, Deadline::clock::now() + 10ms));
  peer->send(text("one"), {});
  peer->send(text("two"), {});
  for (const char* expected : {"one", "two"}) {
    EXPECT_TRUE(wait(channels, Deadline::max()));
    EXPECT_EQ(channel->receive(), text(expected));
  }
}

// Runs `call`, which must return only after `wake`, and checks that it slept all the while: a
// thread that polls is either switched out again and again, or never of its own will.
void expect_to_sleep(const std::function<void()>& call, const std::function<void()>& wake) {
  std::promise<void> started;
  auto switches = in_background([&] {
    started.set_value();
    const int64_t before = voluntary_switches();
    call();
    return voluntary_switches() - before;
  });
  started.get_future().wait();
  EXPECT_EQ(switches.wait_for(300ms), std::future_status::timeout);
  wake();
  EXPECT_THAT(switches.get(), ::testing::AllOf(::testing::Ge(1), ::testing::Le(5)));
}

TEST_P(Transfer, EveryKindOfWaitingSleeps) {
  const Service service;
  const Connection ends = service.open(GetParam(), mib);
  expect_to_sleep([&] { next_message(*ends.peer); }, [&] { ends.channel->send({}); });
  expect_to_sleep([&] { next_message(*ends.channel); }, [&] { ends.peer->send({}, {}); });
  expect_to_sleep([&] { EXPECT_EQ(service.listener->accept(), nullptr); },
                  [&] { service.listener->interrupt(); });
}

TEST_P(Transfer, SignalsDoNotDisturbIt) {
  const auto previous = std::signal(SIGALRM, SIG_IGN);
  struct sigaction without_restart {};
  without_restart.sa_handler = [](int) {};
  sigaction(SIGALRM, &without_restart, nullptr);
  const Service service;
  std::atomic<pthread_t> daemon_thread = pthread_self();
  {
    std::promise<void> signals_ended;
    auto daemon = in_background([&] {
      daemon_thread = pthread_self();
      echo(*service.admit());
      signals_ended.get_future().wait();
    });
    std::jthread signaller([&, client_thread = pthread_self()](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::sleep_for(50us)) {
        pthread_kill(client_thread, SIGALRM);
        pthread_kill(daemon_thread, SIGALRM);
      }
    });
    const auto channel =
        connect(service.listener->address(), service.key, GetParam().options(4 * mib));
    const Bytes source = random_bytes(4 * mib, 9);
    for (int round = 0; round < GetParam().scaled(20); ++round) {
      Bytes echoed(source.size());
      channel->send(echo_request(0, 4 * mib), memory_of(source), 0);
      next_message(*channel);
      channel->fetch(memory_of(echoed), in_good_time());
      EXPECT_TRUE(same(echoed, source));
    }
    signaller = {};
    signals_ended.set_value();
  }
  std::signal(SIGALRM, previous);
}

int64_t resident_pages(std::span<std::byte> area) {
  std::vector<unsigned char> pages(area.size() / getpagesize());
  EXPECT_EQ(mincore(area.data(), area.size(), pages.data()), 0);
  return std::ranges::count_if(pages, [](unsigned char page) { return (page & 1) != 0; });
}

TEST_P(Transfer, TheStagingAreaTakesMemoryOnlyWhereItIsUsedUnlessItIsRegistered) {
  const Service service;
  const auto [channel, peer] = service.open(GetParam(), 4 * mib);
  if (GetParam().by_rdma()) {
    EXPECT_GE(service.counter("registered_bytes"), 4 * mib);
    return;
  }
  EXPECT_EQ(service.counter("registered_bytes"), 0);
  EXPECT_EQ(resident_pages(peer->staging()), 0);
  const Bytes word = text("word");
  channel->send({}, memory_of(word), 2 * mib);
  next_message(*peer);
  EXPECT_EQ(resident_pages(peer->staging().first(2 * mib)), 0);
  EXPECT_GT(resident_pages(peer->staging()), 0);
}

TEST_P(Transfer, TheDaemonCountsPayloadsByTheirBackEnd) {
  const Service service;
  const Echo echo(service, GetParam(), mib);
  Bytes bytes(100'000);
  echo.ends.channel->send(echo_request(0, 100'000), memory_of(bytes), 0);
  next_message(*echo.ends.channel);
  echo.ends.channel->fetch(memory_of(bytes), in_good_time());
  for (const Transport transport : {Transport::tcp, Transport::ucx, Transport::verbs}) {
    EXPECT_EQ(service.counter(std::string(to_string(transport)) + "_bytes"),
              transport == GetParam().transport ? 200'000 : 0);
  }
  EXPECT_EQ(service.counter("rdma_bytes"), GetParam().by_rdma() ? 200'000 : 0);
}

TEST_P(Transfer, GrantsShrinkToTheMinimumWithinTheBudgetAndReturnToIt) {
  constexpr int64_t budget = 16 * mib;
  const Service service({.staging_budget = budget});
  std::vector<Connection> connections;
  int64_t total = 0;
  for (int64_t last = mib; last > min_staging_size; total += last) {
    const Connection& ends = connections.emplace_back(service.open(GetParam(), mib));
    ASSERT_EQ(ends.channel->staging_size(), std::ssize(ends.peer->staging()));
    ASSERT_LE(ends.channel->staging_size(), last);
    last = ends.channel->staging_size();
  }
  EXPECT_EQ(connections.front().channel->staging_size(), mib);
  EXPECT_EQ(connections.back().channel->staging_size(), min_staging_size);
  EXPECT_LE(total, budget);
  connections.clear();
  EXPECT_EQ(service.open(GetParam(), mib).channel->staging_size(), mib);
}

TEST_P(Transfer, AnExhaustedBudgetStillGrantsTheMinimum) {
  const Service service({.staging_budget = 0});
  const Connection greedy = service.open(GetParam(), std::numeric_limits<int64_t>::max());
  EXPECT_EQ(greedy.channel->staging_size(), min_staging_size);
  EXPECT_EQ(service.open(GetParam(), 100).channel->staging_size(), 100);
}

TEST_P(Transfer, WithoutAStagingAreaThereAreOnlyMessages) {
  const Echo echo(Service(), GetParam(), 0);
  EXPECT_EQ(echo.ends.channel->transport(), Transport::tcp);
  EXPECT_TRUE(echo.ends.peer->staging().empty());
  echo.ends.channel->send(echo_request(0, 0));
  EXPECT_EQ(next_message(*echo.ends.channel), echo_request(0, 0));
}

}  // namespace
}  // namespace clf::testing

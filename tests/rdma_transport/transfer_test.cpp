// Messages and payloads between two well-behaved ends, over every back end.
#include <pthread.h>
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

TEST_P(Transfer, BothEndsAgreeOnTheBackEndAndOnAPageAlignedArea) {
  const Connection ends = Service().open(GetParam(), 100'001);
  EXPECT_EQ(ends.channel->transport(), GetParam().transport);
  EXPECT_EQ(ends.peer->transport(), GetParam().transport);
  const std::span<std::byte> area = ends.request_room({0, 100'001});
  EXPECT_EQ(area.size(), 100'001);
  EXPECT_EQ(reinterpret_cast<uintptr_t>(area.data()) % getpagesize(), 0);
  // The client can read a registered area by itself, so that must hold nothing of another's.
  EXPECT_TRUE(!GetParam().by_rdma() || same(area, Bytes(area.size())));
  EXPECT_THAT(ends.peer->address(), ::testing::StartsWith("127.0.0.1:"));
}

TEST_P(Transfer, NoncontiguousPayloadsReachTheStagingAreaAsTheModelSays) {
  const Connection ends = Service().open(GetParam(), mib);
  const Bytes arena = random_bytes(arena_size, 1);
  // On TCP a request has a buffer of its own, and there are no bytes around it to be spared.
  const bool lasts = GetParam().transport != Transport::tcp;
  const std::span<std::byte> area = ends.request_room({0, mib});
  Bytes model(area.begin(), area.end());
  ends.peer->send({}, {});
  next_message(*ends.channel);
  std::mt19937_64 random(2);
  for (int round = 0; round < GetParam().scaled(150); ++round) {
    const Pattern pattern = random_pattern(random, 600 * kib);
    const auto offset = static_cast<int64_t>(random() % (mib - pattern.offsets.size() + 1));
    std::ranges::transform(pattern.offsets, model.begin() + offset,
                           [&](int32_t from) { return arena[from]; });

    auto arrived = in_background([&, &end = *ends.peer] {
      const Bytes message = next_message(end);
      const bool right = same(end.staging(), {&model[offset], pattern.offsets.size()});
      end.send(message, {});
      return right;
    });
    ends.channel->send(text("write"), Memory::at(arena.data(), pattern.layout), offset);
    ASSERT_EQ(next_message(*ends.channel), text("write"));
    ASSERT_TRUE(arrived.get() && (!lasts || same(area, model))) << to_string(pattern.layout);
  }
}

TEST_P(Transfer, AFetchChangesTheBytesThatTheModelSaysAndNoOthers) {
  const Connection ends = Service().open(GetParam(), mib);
  const Bytes staged = random_bytes(mib, 3);
  Bytes arena(arena_size);
  Bytes model(arena_size);
  std::mt19937_64 random(4);
  for (int round = 0; round < GetParam().scaled(150); ++round) {
    const Pattern pattern = random_pattern(random, 600 * kib);
    const int64_t size = std::ssize(pattern.offsets);
    const auto offset = static_cast<int64_t>(random() % (mib - size + 1));
    for (int64_t i = 0; i < size; ++i) model[pattern.offsets[i]] = staged[offset + i];

    const std::span<std::byte> room = ends.request_room({offset, size});
    std::copy_n(&staged[offset], size, room.begin());
    const auto daemon = in_background([&] { ends.peer->send({}, room); });
    next_message(*ends.channel);
    ends.channel->fetch(Memory::at(arena.data(), pattern.layout), in_good_time());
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
        const Request& request = link.in_flight.emplace_back(
            Request{echo_request(size, ByteSpan(source).first(random() % (65536 >> random() % 16))),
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
  constexpr int64_t count = 500;
  for (int64_t i = 0; i < count; ++i)
    channel->send_with_room(text(std::to_string(i)), {100 * i, 100});
  auto daemon = in_background([&, &end = *peer] {
    for (int i = 0; i < count; ++i) {
      const Bytes message = next_message(end);
      std::ranges::copy(source, end.staging().begin());
      end.send(message, end.staging().first(i % 50));
    }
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
      EXPECT_TRUE(same(end.staging(), packed));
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
    const auto channel = connect(service.listener->address(), service.key, GetParam().options());
    for (int round = 0; round < GetParam().scaled(20); ++round)
      expect_round_trip(*channel, 4 * mib);
    signaller = {};
    signals_ended.set_value();
  }
  std::signal(SIGALRM, previous);
}

TEST_P(Transfer, TheDaemonCountsPayloadsByTheirBackEnd) {
  const Service service;
  const Echo echo(service, GetParam(), mib);
  Bytes bytes(100'000);
  echo.ends.channel->send(echo_request(100'000), memory_of(bytes), 0);
  next_message(*echo.ends.channel);
  echo.ends.channel->fetch(memory_of(bytes), in_good_time());
  for (const Transport transport : {Transport::tcp, Transport::ucx, Transport::verbs}) {
    EXPECT_EQ(service.counter(std::string(to_string(transport)) + "_bytes"),
              transport == GetParam().transport ? 200'000 : 0);
  }
  EXPECT_EQ(service.counter("rdma_bytes"), GetParam().by_rdma() ? 200'000 : 0);
}

TEST_P(Transfer, APayloadThatTheDaemonDoesNotLookAtIsSkipped) {
  const Connection ends = Service().open(GetParam(), 2 * mib);
  const Bytes source = random_bytes(mib, 10);
  for (const int64_t size : std::to_array<int64_t>({1, 10 * kib - 24, 10 * kib, mib})) {
    for (const bool answered : {true, false}) {
      const auto daemon = in_background([&, &end = *ends.peer] {
        EXPECT_EQ(next_message(end), text("unread"));
        if (answered) end.send({}, {});
        EXPECT_EQ(next_message(end), text("read"));
        EXPECT_TRUE(same(end.staging(), ByteSpan(source).last(100)));
        if (!answered) end.send({}, {});
        end.send({}, {});
      });
      ends.channel->send(text("unread"), Memory::contiguous(source.data(), size), 0);
      ends.channel->send(text("read"), Memory::contiguous(&source[mib - 100], 100), mib);
      next_message(*ends.channel);
      next_message(*ends.channel);
    }
  }
}

TEST_P(Transfer, AwaitingAMessageGivesUpAtTheDeadlineAndTheWakeupTellsOfTheNext) {
  const auto [channel, peer] = Service().open(GetParam(), 0);
  for (const char* word : {"one", "two"}) {
    EXPECT_FALSE(peer->await_message(deadline_after(5ms)));
    peer->rest();
    std::optional<Wakeup> wakeup;
    while (!(wakeup = peer->wakeup())) ASSERT_FALSE(peer->await_message({}));
    auto events = wakeup->to_poll();
    channel->send(text(word));
    EXPECT_TRUE(poll_until(events, in_good_time()));
    EXPECT_TRUE(peer->await_message(in_good_time()));
    EXPECT_TRUE(peer->await_message({}));
    EXPECT_EQ(peer->receive(), text(word));
  }
}

TEST_P(Transfer, WithoutPayloadsThereAreOnlyMessagesOnTcp) {
  const auto [channel, peer] =
      Service().open({.transport = GetParam().transport, .settings = GetParam().settings});
  EXPECT_EQ(channel->transport(), Transport::tcp);
  channel->send(text("request"));
  EXPECT_EQ(next_message(*peer), text("request"));
  EXPECT_TRUE(peer->staging().empty());
  peer->send(text("reply"), {});
  EXPECT_EQ(next_message(*channel), text("reply"));
}

}  // namespace
}  // namespace clf::testing

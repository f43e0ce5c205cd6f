// How connections end, and what they leave in the process and on the host.
#include <fcntl.h>
#include <sys/socket.h>

#include <algorithm>
#include <csignal>
#include <set>
#include <thread>

#include "rdma_transport/socket.hpp"
#include "tests/rdma_transport/processes.hpp"

namespace clf::testing {
namespace {

class Lifetime : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, Lifetime, each_backend, backend_name);
INSTANTIATE_TEST_SUITE_P(Rdma, Lifetime, each_rdma_backend, backend_name);

TEST_P(Lifetime, TheLastMessageArrivesBeforeTheNewsThatItsSenderHasGone) {
  const Service service;
  Connection ends = service.open(GetParam(), mib);
  ends.channel->send(text("last"));
  ends.channel.reset();
  EXPECT_EQ(ends.peer->receive(), text("last"));
  EXPECT_FALSE(ends.peer->receive());
  EXPECT_THAT(
      [&] {
        while (true) ends.peer->send({}, {});
      },
      fails_with(Code::unreachable, "connection"));

  ends = service.open(GetParam(), mib);
  const std::span<std::byte> room = ends.request_room({0, 1});
  ends.channel->send(Bytes(16 * mib));
  room[0] = std::byte{'x'};
  ends.peer->send(text("last"), room);
  ends.peer.reset();
  EXPECT_EQ(next_message(*ends.channel), text("last"));
  Bytes payload(1);
  const auto fetch = [&] { ends.channel->fetch(memory_of(payload), in_good_time()); };
  const auto gone = fails_with(Code::unreachable, "connection");
  if (GetParam().settings.ucx_path == UcxPath::rc) {
    EXPECT_THAT(fetch, gone);  // The payload has gone with the daemon's memory.
  } else {
    fetch();
    EXPECT_EQ(payload, text("x"));
  }
  EXPECT_THAT([&] { next_message(*ends.channel); }, gone);
  EXPECT_THAT([&] { ends.channel->send({}); }, gone);
}

TEST_P(Lifetime, AnInterruptEndsPresentAndLaterWaiting) {
  const Service service;
  const Connection receiving = service.open(GetParam(), mib);
  auto receiver = in_background([&] { return receiving.peer->receive(); });
  EXPECT_EQ(receiver.wait_for(20ms), std::future_status::timeout);
  receiving.peer->interrupt();
  EXPECT_FALSE(receiver.get());
  EXPECT_FALSE(receiving.peer->receive());

  const Connection sending = service.open(GetParam(), mib);
  auto sender = in_background([&] {
    while (true) sending.peer->send(Bytes(mib), {});
  });
  EXPECT_EQ(sender.wait_for(50ms), std::future_status::timeout);
  sending.peer->interrupt();
  EXPECT_THAT([&] { sender.get(); }, fails_with(Code::unreachable, "connection"));

  const Socket silent = Socket::connect(service.listener->address(), in_good_time());
  const auto peer = service.listener->accept();
  auto handshake = in_background([&] { peer->handshake(); });
  EXPECT_EQ(handshake.wait_for(20ms), std::future_status::timeout);
  peer->interrupt();
  EXPECT_THAT([&] { handshake.get(); }, fails_with(Code::unreachable, "connection"));
}

TEST_P(Lifetime, ADaemonGivesUpOnAClientThatDoesNotRead) {
  const Connection ends = Service({.send_timeout = 30ms}).open(GetParam(), mib);
  EXPECT_THAT(
      [&] {
        while (true) ends.peer->send(Bytes(mib), {});
      },
      fails_with(Code::timed_out, "not reading"));
}

TEST_P(Lifetime, AClientKilledInMidTransferLeavesNothingAndDisturbsNobody) {
  const Service service;
  Child client([&] {
    const auto channel = connect(service.listener->address(), service.key, GetParam().options());
    const Bytes source(channel->acquire_staging(GetParam().scaled(16) * mib, in_good_time()));
    while (true) {
      channel->send({}, memory_of(source), 0);
      next_message(*channel);
    }
  });
  const pid_t pid = client.pid();
  {
    const auto peer = service.admit();
    for (int round = 0; round < 3; ++round) peer->send(next_message(*peer), {});
    auto rest = in_background([&] {
      try {
        while (peer->receive()) peer->staging();
      } catch (const Error& error) {
        EXPECT_EQ(error.code(), Code::unreachable);
      }
    });
    std::this_thread::sleep_for(500us);
    client.kill();
    rest.get();
  }
  EXPECT_THAT(segments_of(pid), ::testing::IsEmpty());
  EXPECT_EQ(service.counter("staging_bytes") + service.counter("spare_staging_bytes"), 0);
  EXPECT_EQ(service.counter("registered_bytes"), 0);
  expect_round_trip(*Echo(service, GetParam(), mib).ends.channel, mib);
}

TEST_P(Lifetime, AKilledDaemonIsNoticedAndLeavesNothing) {
  const Service service;
  Child daemon([&] { echo(*service.admit()); });
  const pid_t pid = daemon.pid();
  auto channel = connect(service.listener->address(), service.key, GetParam().options());
  expect_round_trip(*channel, mib);
  daemon.kill();
  EXPECT_THAT([&] { next_message(*channel); }, fails_with(Code::unreachable, "connection"));
  channel.reset();
  EXPECT_THAT(segments_of(pid), ::testing::IsEmpty());
}

// A device takes descriptors of its own; verbs/connection_test.cpp counts those.
class LifetimeWithoutDevice : public OverEachBackend {};
INSTANTIATE_TEST_SUITE_P(, LifetimeWithoutDevice, each_backend, backend_name);

TEST_P(LifetimeWithoutDevice, ItTakesOneSocketAnEndWithKeepaliveAndCloseOnExecAndNoThread) {
  expect_in_fresh_process([] {
    in_background([] {});  // A sanitizer starts a thread of its own with the program's first.
    const std::set<int> threads_before = numbers_in("/proc/self/task");
    const std::set<int> before = open_descriptors();
    {
      const Service service;
      const Connection ends = service.open(GetParam(), mib);
      std::set<int> added = open_descriptors();
      for (const int number : before) added.erase(number);
      EXPECT_EQ(added.size(), 4);  // The listener has a spare one.
      for (const int number : added) {
        int keepalive = 0;
        socklen_t size = sizeof keepalive;
        getsockopt(number, SOL_SOCKET, SO_KEEPALIVE, &keepalive, &size);
        EXPECT_EQ(keepalive, 1);
        EXPECT_EQ(fcntl(number, F_GETFD), FD_CLOEXEC);
      }
      // A thread that has been joined stays listed for a moment.
      const auto no_new_thread = [&] {
        const std::set<int> threads = numbers_in("/proc/self/task");
        return std::ranges::includes(threads_before, threads);
      };
      const Deadline deadline = in_good_time();
      while (!no_new_thread() && Deadline::clock::now() < deadline)
        std::this_thread::sleep_for(1ms);
      EXPECT_TRUE(no_new_thread());
    }
    EXPECT_EQ(open_descriptors(), before);
  });
}

TEST(Listener, PausesWhileDescriptorsAreShortAndThenAccepts) {
  const Service service;
  const Socket client = Socket::connect(service.listener->address(), in_good_time());
  rlimit usual{};
  getrlimit(RLIMIT_NOFILE, &usual);
  const rlimit exhausted{1, usual.rlim_max};
  ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &exhausted), 0);
  auto pauses = in_background([&] {
    const int64_t before = voluntary_switches();
    EXPECT_NE(service.listener->accept(), nullptr);
    return voluntary_switches() - before;
  });
  EXPECT_EQ(pauses.wait_for(300ms), std::future_status::timeout);
  setrlimit(RLIMIT_NOFILE, &usual);
  EXPECT_GE(pauses.get(), 2);
}

TEST(Ucx, IsTheDefaultOnOneHostAndItsMemoryIsForThisUserAlone) {
  Child without_earlier_segments([] {
    const Connection ends = Service().open(Transport::automatic, mib);
    EXPECT_EQ(ends.channel->transport(), Transport::ucx);
    const std::vector<shmid_ds> segments = segments_of(getpid());
    ASSERT_EQ(segments.size(), 1);
    EXPECT_EQ(segments[0].shm_perm.mode & 0777, 0600);
    EXPECT_EQ(segments[0].shm_perm.uid, geteuid());
  });
  EXPECT_EQ(without_earlier_segments.wait(), 0);
}

TEST(Ucx, FromAnotherIpcNamespaceAutomaticFallsBackWithAWarningAndUcxIsAnError) {
  if (Child([] { _exit(enter_new_ipc_namespace() ? 0 : 1); }).wait() != 0)
    GTEST_SKIP() << "this user may not create an IPC namespace";
  const Service service;
  Child client([&] {
    ASSERT_TRUE(enter_new_ipc_namespace());
    const std::string address = service.listener->address();
    EXPECT_THAT(
        [&] {
          connect(address, service.key, {Transport::ucx, true});
        },
        fails_with(Code::unsupported, "another IPC namespace"));
    ::testing::internal::CaptureStderr();
    const auto channel = connect(address, service.key, {Transport::automatic, true});
    EXPECT_THAT(::testing::internal::GetCapturedStderr(),
                ::testing::MatchesRegex("clf: warning: [^\n]*slower[^\n]*IPC namespace[^\n]*\n"));
    EXPECT_NE(channel->transport(), Transport::ucx);
    expect_round_trip(*channel);
  });
  EXPECT_THAT([&] { service.admit(); }, fails_with(Code::unreachable, "closed"));
  echo(*service.admit());
  EXPECT_EQ(client.wait(), 0);
}

}  // namespace
}  // namespace clf::testing

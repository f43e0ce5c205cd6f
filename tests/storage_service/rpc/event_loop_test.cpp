// Fibers on a bounded number of threads.
#include "storage_service/rpc/event_loop.hpp"

#include <gmock/gmock.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <filesystem>
#include <future>
#include <random>
#include <thread>

#include "base/budget.hpp"
#include "base/descriptor.hpp"
#include "base/error.hpp"
#include "base/mutex.hpp"
#include "tests/storage_service/rpc/fibers.hpp"

namespace clf::fibers {
namespace {

struct SocketPair {
  SocketPair() {
    std::array<int, 2> pair{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair.data()), 0);
    near = Descriptor(pair[0]);
    far = Descriptor(pair[1]);
  }

  void make_readable() const { EXPECT_EQ(write(far.get(), "x", 1), 1); }
  bool await(short events, Deadline deadline = Deadline::max()) const {
    pollfd wanted{near.get(), events};
    return poll_until({&wanted, 1}, deadline);
  }

  Descriptor near;
  Descriptor far;
};

template <typename Result>
bool still_waits(const std::future<Result>& result) {
  return result.wait_for(past_lingering) == std::future_status::timeout;
}

int64_t thread_count() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

TEST(EventLoop, ThousandsOfFibersWaitOnABoundedNumberOfThreads) {
  constexpr int fibers = 2000;
  Gate gate;
  std::atomic<int> ended = 0;
  {
    EventLoop loop;
    const int64_t with_one = thread_count();
    for (int i = 0; i < fibers; ++i) {
      loop.spawn([&] {
        gate.pass();
        ++ended;
      });
    }
    EXPECT_TRUE(gate.reached_by(fibers));
    EXPECT_LT(thread_count() - with_one, EventLoop::max_threads);
    EXPECT_TRUE(submit(loop, [] { return Task::fiber() != nullptr; }).get());
    gate.open();
  }
  EXPECT_EQ(ended, fibers);
}

TEST(EventLoop, BlockedThreadsHoldUpNobodyUntilAllAreBlocked) {
  Hang hang;
  const SocketPair sockets;
  EventLoop loop;
  for (int i = 1; i < EventLoop::max_threads; ++i) loop.spawn([&] { hang.block(); });
  EXPECT_TRUE(hang.reached_by(EventLoop::max_threads - 1));
  auto reader = submit(loop, [&] { return sockets.await(POLLIN); });
  submit(loop, [] { sleep_for(5ms); }).get();
  sockets.make_readable();
  EXPECT_TRUE(reader.get());

  loop.spawn([&] { hang.block(); });
  EXPECT_TRUE(hang.reached_by(EventLoop::max_threads));
  EXPECT_TRUE(loop.saturated());
  EXPECT_LE(loop.linger_deadline(), Clock::now());
  auto queued = submit(loop, [] {});
  EXPECT_TRUE(still_waits(queued));
  hang.open();
  queued.get();
}

// With most threads taken no fiber lingers, so every wait is a suspension.
class BusyLoop : public testing::Test {
 protected:
  static constexpr int blocked = EventLoop::max_threads - 6;

  BusyLoop() {
    for (int i = 0; i < blocked; ++i) loop_.spawn([this] { hang_.block(); });
    EXPECT_TRUE(hang_.reached_by(blocked));
  }
  ~BusyLoop() override { hang_.open(); }

  void in_fibers(int count, const std::function<void(int)>& job) {
    std::vector<std::future<void>> results(count);
    for (int i = 0; i < count; ++i) results[i] = submit(loop_, [&job, i] { job(i); });
    for (auto& result : results) result.get();
  }

  // Sleeps until the fiber goes on in another thread.
  static void migrate() {
    for (const pid_t first = gettid(); gettid() == first;) sleep_for(1ms);
  }

  Hang hang_;
  EventLoop loop_;
};

TEST_F(BusyLoop, AMutexIsHeldAcrossSuspensionsAgainstFibersAndThreads) {
  Mutex mutex;
  int total = 0;
  const auto add = [&](int seed) {
    std::mt19937 random(seed);
    for (int round = 0; round < 50; ++round) {
      const MutexLock lock(mutex);
      const int before = total;
      if (random() % 32 == 0) sleep_for(1ms);
      total = before + 1;
    }
  };
  std::jthread thread(add, 1000);
  in_fibers(100, add);
  thread.join();
  EXPECT_EQ(total, 101 * 50);
}

TEST_F(BusyLoop, NoNotificationIsLostWhileTimeoutsRaceWithIt) {
  constexpr int fibers = 16;
  Mutex mutex;
  std::array<Condition, fibers> turns;
  int step = 0;
  in_fibers(fibers, [&](int fiber) {
    std::mt19937 random(fiber);
    for (int round = 0; round < 200; ++round) {
      MutexLock lock(mutex);
      const auto my_turn = [&] { return step % fibers == fiber; };
      turns.at(fiber).wait_for(lock, std::chrono::microseconds(random() % 500), my_turn);
      turns.at(fiber).wait(lock, my_turn);
      turns.at(++step % fibers).notify_one();
    }
  });
  EXPECT_EQ(step, fibers * 200);
}

TEST_F(BusyLoop, NoEventIsLostBetweenSockets) {
  const std::array<SocketPair, 16> pairs;
  in_fibers(2 * pairs.size(), [&](int fiber) {
    const SocketPair& pair = pairs.at(fiber / 2);
    pollfd own{(fiber % 2 == 0 ? pair.near : pair.far).get(), POLLIN};
    char byte = 0;
    for (int step = fiber % 2; step < 200 + fiber % 2; ++step) {
      if (step % 2 == 0) {
        ASSERT_EQ(write(own.fd, &byte, 1), 1);
      } else {
        ASSERT_TRUE(poll_until({&own, 1}, deadline_after(60s)));
        ASSERT_EQ(read(own.fd, &byte, 1), 1);
      }
    }
  });
}

TEST_F(BusyLoop, AFiberKeepsItsExceptionsWhileItWaitsInAHandlerOrADestructor) {
  struct WaitsWhileUnwinding {
    ~WaitsWhileUnwinding() {
      migrate();
      EXPECT_EQ(std::uncaught_exceptions(), 1);
    }
  };
  in_fibers(50, [](int fiber) {
    EXPECT_EQ(std::uncaught_exceptions(), 0);
    EXPECT_FALSE(std::current_exception());
    try {
      const WaitsWhileUnwinding waits;
      throw Error(Code::io, std::to_string(fiber));
    } catch (const Error&) {
      migrate();
      EXPECT_EQ(current_error().what(), std::to_string(fiber));
    }
  });
}

TEST_F(BusyLoop, ErrnoIsTheFibersOwnInWhateverThread) {
  in_fibers(50, [](int fiber) {
    errno = 1000 + fiber;
    migrate();
    EXPECT_EQ(errno, 1000 + fiber);
    EXPECT_EQ(close(-1), -1);
    EXPECT_EQ(errno, EBADF);
  });
}

TEST_F(BusyLoop, WhatAJobHasCapturedMayWaitWhileItIsDestroyed) {
  std::promise<void> destroyed;
  auto result = destroyed.get_future();
  std::shared_ptr<void> captured(nullptr, [destroyed = std::move(destroyed)](void*) mutable {
    sleep_for(5ms);
    destroyed.set_value();
  });
  loop_.spawn([captured = std::move(captured)] {});
  result.get();
}

TEST_F(BusyLoop, AScopeKeepsAFiberInItsThread) {
  in_fibers(20, [](int /*fiber*/) {
    const Task::Scope stays(nullptr);
    const pid_t thread = gettid();
    sleep_for(2ms);
    EXPECT_EQ(gettid(), thread);
  });
}

TEST(EventLoop, WaitsEndAtTheirDeadlineAndNotBefore) {
  EventLoop loop;
  const SocketPair silent;
  for (const auto timeout : {0ms, 5ms, past_lingering}) {
    submit(loop, [&] {
      Deadline deadline = deadline_after(timeout);
      EXPECT_FALSE(silent.await(POLLIN, deadline));
      EXPECT_GE(Clock::now(), deadline);
      Mutex mutex;
      MutexLock lock(mutex);
      deadline = deadline_after(timeout);
      EXPECT_FALSE(Condition().wait_until(lock, deadline));
      EXPECT_GE(Clock::now(), deadline);
    }).get();
  }
}

TEST(EventLoop, EveryKindOfPollEndsWhenItsConnectionDoes) {
  EventLoop loop;
  for (const short events : std::to_array<short>({POLLIN, POLLOUT, POLLRDHUP, 0})) {
    const SocketPair sockets;
    for (const std::array<char, 4096> filling{};
         write(sockets.near.get(), filling.data(), filling.size()) > 0;) {
    }
    // The second finds the descriptor watched already.
    std::array waiters{submit(loop, [&] { return sockets.await(events); }),
                       submit(loop, [&] { return sockets.await(events); })};
    EXPECT_TRUE(still_waits(waiters[0])) << events;
    shutdown(sockets.far.get(), events == POLLRDHUP ? SHUT_WR : SHUT_RDWR);
    for (auto& waiter : waiters) EXPECT_TRUE(waiter.get());
  }
}

TEST(EventLoop, AStopEndsPresentAndLaterPollsOfItsJobAlone) {
  EventLoop loop;
  const std::array<SocketPair, 2> sockets;
  const std::stop_source stop;
  const auto code_of = [](const std::function<void()>& wait) {
    return [wait]() -> std::optional<Code> {
      try {
        wait();
        return std::nullopt;
      } catch (const Error& error) {
        return error.code();
      }
    };
  };
  auto stopped = submit(loop, code_of([&] { sockets[0].await(POLLIN); }), stop.get_token());
  auto other = submit(loop, code_of([&] { sockets[1].await(POLLIN); }));
  EXPECT_TRUE(still_waits(stopped));
  stop.request_stop();
  EXPECT_EQ(stopped.get(), Code::unreachable);
  EXPECT_EQ(submit(loop, code_of([] { sleep_for(1h); }), stop.get_token()).get(),
            Code::unreachable);
  sockets[1].make_readable();
  EXPECT_EQ(other.get(), std::nullopt);
}

TEST(EventLoop, AJobThatIsSpawnedAfterEventsRunsOnceAtTheFirst) {
  const std::array<SocketPair, 2> sockets;
  const std::array<pollfd, 3> events{
      {{sockets[0].near.get(), POLLIN}, {-1, POLLIN}, {sockets[1].near.get(), POLLIN}}};
  std::atomic<int> runs = 0;
  {
    EventLoop loop;
    const Deadline deadline = deadline_after(20ms);
    loop.spawn_after(events, deadline, [&] {
      EXPECT_GE(Clock::now(), deadline);
      ++runs;
    });
    EXPECT_TRUE(eventually([&] { return runs == 1; }));

    loop.spawn_after(events, Deadline::max(), [&] { ++runs; });
    std::this_thread::sleep_for(past_lingering);
    EXPECT_EQ(runs, 1);
    for (const SocketPair& pair : sockets) pair.make_readable();
    EXPECT_TRUE(eventually([&] { return runs == 2; }));

    // The events have come already. The loop's end waits for both jobs.
    loop.spawn_after(events, Deadline::max(), [&] { ++runs; });
    loop.spawn_after({}, deadline_after(20ms), [&] { ++runs; });
  }
  EXPECT_EQ(runs, 4);
}

// How often the process's threads, but for this one, have gone to sleep.
int64_t sleeps_of_others() {
  rusage all{};
  rusage own{};
  getrusage(RUSAGE_SELF, &all);
  getrusage(RUSAGE_THREAD, &own);
  return all.ru_nvcsw + all.ru_nivcsw - own.ru_nvcsw - own.ru_nivcsw;
}

TEST(EventLoop, SleepsWhileItsJobsWait) {
  const std::array<SocketPair, 2> sockets;
  Gate gate;
  Budget budget(1);
  Budget::Reservation taken(budget);
  taken.acquire(1);
  EventLoop loop;
  const pollfd readable{sockets[0].near.get(), POLLIN};
  loop.spawn_after({&readable, 1}, Deadline::max(), [] {});
  loop.spawn([&] { sockets[1].await(POLLIN); });
  for (int i = 0; i < 100; ++i) {
    loop.spawn([&] { gate.pass(); });
    loop.spawn([&] { Budget::Reservation(budget).acquire(1); });
  }
  EXPECT_TRUE(gate.reached_by(100));
  // The budget's first waiter wakes now and then, and so does a sanitizer's thread.
  EXPECT_TRUE(eventually([] {
    const int64_t before = sleeps_of_others();
    std::this_thread::sleep_for(300ms);
    return sleeps_of_others() - before < 25;
  }));
  for (const SocketPair& pair : sockets) pair.make_readable();
  gate.open();
  taken.release();
}

}  // namespace
}  // namespace clf::fibers

// Mutex, Condition and FairSharedMutex between threads. event_loop_test.cpp has them in fibers.
#include "base/mutex.hpp"

#include <gmock/gmock.h>

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "base/fair_shared_mutex.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

void in_threads(int count, const std::function<void(int)>& action) {
  std::vector<std::jthread> threads(count);
  for (int i = 0; i < count; ++i) threads[i] = std::jthread(action, i);
}

TEST(Mutex, AdmitsOneThreadAtATime) {
  Mutex mutex;
  int total = 0;
  in_threads(8, [&](int /*thread*/) {
    for (int round = 0; round < 2000; ++round) {
      const MutexLock lock(mutex);
      const int before = total;
      if (round % 100 == 0) std::this_thread::sleep_for(10us);
      total = before + 1;
    }
  });
  EXPECT_EQ(total, 8 * 2000);
}

TEST(Mutex, MayBeDestroyedByWhoeverGetsItLast) {
  struct Shared {
    Mutex mutex;
    int users = 3;
  };
  for (int round = 0; round < 200; ++round) {
    auto shared = std::make_unique<Shared>();
    in_threads(3, [&, &state = *shared](int /*thread*/) {
      MutexLock lock(state.mutex);
      std::this_thread::sleep_for(10us);
      const bool last = --state.users == 0;
      lock.unlock();
      if (last) shared.reset();
    });
  }
}

TEST(Condition, LosesNoNotification) {
  constexpr int threads = 4;
  Mutex mutex;
  std::array<Condition, threads> turns;
  int step = 0;
  in_threads(threads, [&](int thread) {
    for (int round = 0; round < 500; ++round) {
      MutexLock lock(mutex);
      turns.at(thread).wait(lock, [&] { return step % threads == thread; });
      turns.at(++step % threads).notify_one();
    }
  });
  EXPECT_EQ(step, threads * 500);
}

TEST(Condition, AWaitThatTimesOutLeavesTheOthersInTheirOrder) {
  Mutex mutex;
  Condition condition;
  Condition changed;
  int waiting = 0;
  std::vector<int> woken;
  std::vector<std::jthread> threads(5);
  MutexLock lock(mutex);
  for (int i = 0; i < 5; ++i) {
    threads[i] = std::jthread([&, i] {
      MutexLock own(mutex);
      ++waiting;
      changed.notify_one();
      const bool patient = i % 2 == 1;
      EXPECT_EQ(condition.wait_until(own, patient ? Deadline::max() : deadline_after(20ms)),
                patient);
      woken.push_back(i);
      changed.notify_one();
    });
    changed.wait(lock, [&] { return waiting > i; });
  }
  changed.wait(lock, [&] { return woken.size() == 3; });
  for (const int next : {1, 3}) {
    woken.clear();
    condition.notify_one();
    changed.wait(lock, [&] { return !woken.empty(); });
    EXPECT_THAT(woken, testing::ElementsAre(next));
  }
}

TEST(Condition, ReturnsThePredicatesLastResultAtTheDeadline) {
  Mutex mutex;
  Condition condition;
  MutexLock lock(mutex);
  const Deadline deadline = deadline_after(5ms);
  EXPECT_FALSE(condition.wait_until(lock, deadline, [] { return false; }));
  EXPECT_GE(Deadline::clock::now(), deadline);
  int calls = 0;
  EXPECT_TRUE(condition.wait_until(lock, Deadline::min(), [&] { return ++calls == 2; }));
}

TEST(FairSharedMutex, AWriterIsAloneAndGetsPastReadersThatAlwaysOverlap) {
  FairSharedMutex mutex;
  std::atomic<int> readers = 0;
  int writes = 0;
  in_threads(6, [&](int thread) {
    if (thread < 2) {
      for (int round = 0; round < 50; ++round) {
        const std::lock_guard lock(mutex);
        EXPECT_EQ(readers, 0);
        ++writes;
      }
      return;
    }
    for (bool done = false; !done; --readers, mutex.unlock_shared()) {
      mutex.lock_shared();
      ++readers;
      std::this_thread::sleep_for(100us);
      done = writes == 100;
    }
  });
}

}  // namespace
}  // namespace clf

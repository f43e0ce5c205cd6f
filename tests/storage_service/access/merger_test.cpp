// The merger alone, with threads in the place of connections.
#include "storage_service/access/merger.hpp"

#include <gmock/gmock.h>

#include <future>
#include <list>
#include <set>

#include "base/mutex.hpp"
#include "falls_core/builder.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr int ranks = 4;
constexpr int64_t windows = 12;
constexpr int64_t end = windows * min_window_size;

const Requester requester{{}, [] { return false; }};

// The ranks take 8 bytes in turn.
Chunk chunk_of(int32_t rank, Range range, Bytes& data) {
  FallsBuilder builder;
  builder.add_run(int64_t{8} * rank, 8, int64_t{8} * ranks, end / 8 / ranks);
  data.resize(range.length() / ranks);
  return {requester, {builder.finish()}, 1, range, data};
}

// A collective in which each rank has one chunk.
class Merging : public testing::Test {
 protected:
  // `serve` gets the number of the window and its fragments. Returns the chunks that failed.
  int run(int threads, const std::function<void(int64_t, std::span<const ChunkFragment>)>& serve) {
    IoCounters counters;
    Merger merger(60s, threads, counters);
    const auto rank_fails = [&](int32_t rank) {
      Bytes data;
      Chunk chunk = chunk_of(rank, {0, end}, data);
      merger.serve({.membership = Membership{1, rank, ranks, min_window_size, end, end}}, chunk,
                   [&](std::span<const ChunkFragment> fragments) {
                     if (!fragments.empty())
                       serve(fragments[0].offsets.lower() / min_window_size, fragments);
                   });
      // The chunk and its bytes end here, so no window may still have them.
      const MutexLock lock(mutex);
      EXPECT_FALSE(in_use.contains(&chunk));
      try {
        chunk.throw_if_failed();
        return false;
      } catch (const Error&) {
        return true;
      }
    };
    std::list<std::future<bool>> others;
    for (int32_t rank = 0; rank < ranks; ++rank)
      others.push_back(std::async(std::launch::async, rank_fails, rank));
    int failed = 0;
    for (auto& other : others) failed += other.get() ? 1 : 0;
    EXPECT_EQ(counters.merge_timeouts, 0);
    return failed;
  }

  Mutex mutex;
  Condition changed;
  std::multiset<const Chunk*> in_use GUARDED_BY(mutex);
};

TEST_F(Merging, EachWindowIsServedOnceForAllRanksAndAsManyAtOnceAsThereAreThreads) {
  for (const int threads : {1, 2, 3}) {
    std::vector<int64_t> bytes(windows);
    int64_t begun = 0;
    int64_t most_at_once = 0;
    const auto serve = [&](int64_t window, std::span<const ChunkFragment> fragments) {
      MutexLock lock(mutex);
      EXPECT_EQ(fragments.size(), ranks);
      for (const ChunkFragment& fragment : fragments) {
        bytes[window] += std::ssize(fragment.data);
        in_use.insert(fragment.chunk);
      }
      most_at_once = std::max<int64_t>(most_at_once, std::ssize(in_use) / ranks);
      // Windows leave in full groups, which takes that many threads.
      const int64_t full = (begun++ / threads + 1) * threads;
      changed.notify_all();
      EXPECT_TRUE(changed.wait_for(lock, 20s, [&] { return begun >= full; }));
      for (const ChunkFragment& fragment : fragments) in_use.erase(in_use.find(fragment.chunk));
    };
    EXPECT_EQ(run(threads, serve), 0);
    EXPECT_THAT(bytes, testing::Each(min_window_size));
    EXPECT_EQ(most_at_once, threads);
  }
}

TEST_F(Merging, AFailedWindowEndsItsChunksWhileOthersAreBeingServed) {
  std::atomic<int64_t> served = 0;
  const auto serve = [&](int64_t, std::span<const ChunkFragment> fragments) {
    ++served;
    for (const ChunkFragment& fragment : fragments) fragment.chunk->fail({Code::no_space, "full"});
  };
  EXPECT_EQ(run(3, serve), ranks);
  EXPECT_LE(served, 3);
}

// Its access goes on far beyond the chunks here, so it gets the largest credit.
AccessRequest opportunistic(int32_t rank, int64_t next) {
  return {.membership =
              Membership{0, rank, Membership::opportunistic, min_window_size, next, max_file_size}};
}

TEST(OpportunisticMerges, MergeWithThoseThatAreUnderWay) {
  IoCounters counters;
  Merger merger(600s, 1, counters);
  merger.pass(opportunistic(0, 0));
  merger.pass(opportunistic(1, 0));
  std::atomic<int64_t> merged = 0;
  const auto serve = [&](int32_t rank) {
    Bytes data;
    Chunk chunk = chunk_of(rank, {0, end}, data);
    merger.serve(opportunistic(rank, end), chunk, [&](std::span<const ChunkFragment> fragments) {
      merged += fragments.size() == 2 ? 1 : 0;
    });
    EXPECT_TRUE(chunk.finished());
  };
  auto other = std::async(std::launch::async, serve, 1);
  serve(0);
  other.get();
  EXPECT_EQ(merged, windows);
}

TEST(OpportunisticMerges, LeaveWhenTheirCreditIsSpentAndWaitNoMoreForTheAbsent) {
  IoCounters counters;
  Merger merger(25ms, 1, counters);
  const auto is_served = [&](int32_t rank, Range range) {
    Bytes data;
    Chunk chunk = chunk_of(rank, range, data);
    merger.serve(opportunistic(rank, range.upper), chunk, [](std::span<const ChunkFragment>) {});
    return chunk.finished();
  };
  EXPECT_TRUE(is_served(0, {0, end / 3})) << "nobody else is known";
  merger.pass(opportunistic(1, 0));
  EXPECT_FALSE(is_served(0, {end / 3, end / 2}));
  EXPECT_TRUE(is_served(0, {end / 2, end}));
  EXPECT_EQ(counters.merge_timeouts, 0);
}

TEST(OpportunisticMerges, WaitForNobodyWithOtherSettingsOrOtherBytes) {
  IoCounters counters;
  Merger merger(25ms, 1, counters);
  AccessRequest sieving = opportunistic(1, 0);
  sieving.sieving = Sieving::enable;
  merger.pass(sieving);
  AccessRequest wider = opportunistic(2, 0);
  wider.membership->window_size *= 2;
  merger.pass(wider);
  AccessRequest below = opportunistic(3, 0);
  below.membership->end = end / 2;
  merger.pass(below);
  Bytes data;
  Chunk chunk = chunk_of(0, {end / 2, end}, data);
  merger.serve(opportunistic(0, end), chunk, [](std::span<const ChunkFragment>) {});
  EXPECT_TRUE(chunk.finished());
}

}  // namespace
}  // namespace clf

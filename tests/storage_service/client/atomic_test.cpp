// Intervals, their locks, and shared file pointers.
#include <gtest/gtest.h>

#include <algorithm>
#include <cstring>
#include <future>
#include <set>

#include "falls_core/tiling.hpp"
#include "storage_service/client/intervals.hpp"
#include "storage_service/rpc/link.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

std::unique_ptr<Intervals> intervals_of(const View& own, const std::vector<View>& others) {
  std::vector<Bytes> descriptions;
  descriptions.reserve(others.size());
  for (const View& view : others) descriptions.push_back(Intervals::describe(view, 4));
  return std::make_unique<Intervals>(
      own, std::vector<ByteSpan>(descriptions.begin(), descriptions.end()));
}

bool holds(const FallsSet& set, int64_t offset) {
  return set.index_of(offset) < set.index_of(offset + 1);
}

TEST(Intervals, AnAccessIsPrivateExactlyWhenNoOtherViewHasItsBytes) {
  const Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  int private_accesses = 0;
  for (uint64_t seed = 1; seed <= 400 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    SeededRandom random{std::mt19937_64(seed)};
    std::vector<View> views;
    std::vector<FallsSet> bytes;
    for (int64_t ranks = random.between(2, 4); ranks > 0; --ranks) {
      const FallsSet pattern = random_ascending_set(random, 2).set;
      const int64_t displacement = random.between(0, 300);
      const int64_t period = random.one_in(2) ? 10'000 : pattern.upper() + random.between(0, 900);
      views.push_back(file->make_view(displacement, pattern, period));
      bytes.push_back(tile(pattern, displacement, period));
    }
    const auto intervals = intervals_of(views[0], {views.begin() + 1, views.end()});
    for (int round = 0; round < 10; ++round) {
      const int64_t first = random.between(0, 2000);
      const int64_t length = random.between(1, 60);
      const FallsSet claimed = intervals->shared_in(first, length);
      bool any_shared = false;
      for (int64_t i = first; i < first + length; ++i) {
        const int64_t offset = bytes[0].offset_of(i);
        if (std::none_of(bytes.begin() + 1, bytes.end(), [&](auto& b) { return holds(b, offset); }))
          continue;
        any_shared = true;
        ASSERT_TRUE(holds(claimed, offset));
      }
      ASSERT_EQ(claimed.empty(), !any_shared);
      private_accesses += any_shared ? 0 : 1;
    }
  }
  EXPECT_GT(private_accesses, 500);
}

TEST(Intervals, HugeViewsAreJudgedByTheirDescriptions) {
  const Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"), {.writable = false});
  const auto column = [&](int64_t left, int64_t width) {
    const int64_t rows = int64_t{1} << 36;
    return file->make_view(0, FallsSet::segment(left, width).repeated(0, 101, rows), 101 * rows);
  };
  const int64_t all = int64_t{8} << 36;
  EXPECT_TRUE(
      intervals_of(column(0, 8), {column(8, 8), column(50, 51)})->shared_in(0, all).empty());
  const auto halo = intervals_of(column(0, 8), {column(7, 8)});
  EXPECT_TRUE(halo->shared_in(all - 8, 7).empty());
  EXPECT_EQ(to_string(halo->shared_in(8, 8)), "{(108,108,-,1)}");

  const View stencil = file->make_view(0, FallsSet::segment(0, 9).repeated(0, 3, 20), 60);
  EXPECT_TRUE(holds(intervals_of(stencil, {column(8, 1)})->shared_in(0, 12), 8));
  EXPECT_FALSE(intervals_of(column(8, 1), {stencil})->shared_in(0, 1).empty());
}

void await_lock_waits(const Cluster& cluster, int64_t waits) {
  while (cluster.counter("lock_waits") < waits)
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

TEST(IntervalLocks, ReadersShareAndALaterReaderDoesNotOvertakeAWriter) {
  const Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", {.unit = 10}));
  const FallsSet even = FallsSet::segment(0, 1).repeated(0, 2, 50);
  auto first_reader = file->lock_intervals(even, false);
  auto second_reader = file->lock_intervals(even, false);
  const auto writer_in_between = file->lock_intervals(even.shifted(1), true);
  EXPECT_EQ(cluster.counter("locks"), 3 * 3);
  EXPECT_EQ(cluster.counter("lock_waits"), 0);

  std::vector<char> order;
  const auto claim = [&](bool exclusive, char name) {
    return std::async(std::launch::async, [&, exclusive, name] {
      const auto lock = file->lock_intervals(even, exclusive);
      order.push_back(name);
    });
  };
  auto writer = claim(true, 'w');
  await_lock_waits(cluster, 1);
  auto late_reader = claim(false, 'r');
  await_lock_waits(cluster, 2);
  first_reader.reset();
  EXPECT_TRUE(order.empty());
  second_reader.reset();
  writer.get();
  late_reader.get();
  EXPECT_EQ(order, (std::vector{'w', 'r'}));
}

TEST(IntervalLocks, EndWithTheirConnectionAndAreNotAwaitedForEver) {
  const Cluster cluster(1, 1);
  const Ticket ticket = cluster.create("f");
  const auto file = cluster.open(ticket);
  const FallsSet bytes = FallsSet::segment(0, 8);
  {
    Link holder("server", ticket.servers[0], read_key(config_path_in(cluster.data())), {},
                std::chrono::seconds(60));
    holder.call(LockIntervalsRequest{{}, {ticket.attributes.id, 0}, {true, bytes}});
    EXPECT_STREQ(std::strrchr(error_of([&] { file->lock_intervals(bytes, false); }).what(), ':'),
                 ": another rank has kept a shared interval locked for too long");
  }
  EXPECT_NE(file->lock_intervals(bytes, true), nullptr);
}

TEST(IntervalLocks, AQueueThatMovesMayTakeLongerThanTheTimeout) {
  const Cluster cluster(1, 2);
  const auto file = cluster.open(cluster.create("f"));
  in_parallel(8, [&](int) {
    const auto lock = file->lock_intervals(FallsSet::segment(0, 8), true);
    std::this_thread::sleep_for(std::chrono::milliseconds(320));
  });
  EXPECT_EQ(cluster.counter("locks"), 8);
}

TEST(IntervalLocks, OneThatWasLostIsReported) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  const auto lock = file->lock_intervals(FallsSet::segment(0, 8), true);
  cluster.stop_server(0);
  EXPECT_EQ(error_of([&] { file->unlock(*lock); }).code(), Code::unreachable);
}

TEST(SharedPointer, HandsOutEachValueOncePerGroupAndEpoch) {
  const Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f"));
  std::vector<int64_t> values(400);
  in_parallel(4, [&](int rank) {
    for (int i = 0; i < 100; ++i) values[100 * rank + i] = file->advance({7, 0, 1000}, 3);
  });
  std::ranges::sort(values);
  for (int i = 0; i < 400; ++i) ASSERT_EQ(values[i], 1000 + 3 * i);
  EXPECT_EQ(file->advance({8, 0, 0}, 1), 0);
  EXPECT_EQ(file->advance({7, 1, 50}, 1), 50);
  EXPECT_EQ(error_of([&] { file->advance({7, 0, 1000}, 1); }).code(), Code::invalid_argument);
  EXPECT_EQ(error_of([&] { file->advance({7, 1, 50}, INT64_MAX); }).code(), Code::overflow);
  EXPECT_EQ(file->advance({7, 1, 50}, 0), 51);
  file->drop({7});
  EXPECT_EQ(file->advance({7, 0, 5}, 0), 5);
}

}  // namespace
}  // namespace clf::test

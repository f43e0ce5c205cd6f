// What keeps small pieces cheap: write-behind, list I/O and sieving.
#include <gtest/gtest.h>

#include <algorithm>

#include "storage_service/access/disk_costs.hpp"
#include "storage_service/client/list_io.hpp"
#include "storage_service/client/write_behind.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

Memory memory_of(const Bytes& bytes) {
  return Memory::contiguous(bytes.data(), std::ssize(bytes));
}

TEST(WriteBehind, RandomWritesAndReadsMatchTheModel) {
  const Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.unit = 1001}));
  const View view = file->make_view(5, FallsSet::segment(0, 7), 9);
  WriteBehind cache(*file, view);
  SeededRandom random{std::mt19937_64(1)};
  Bytes model;
  for (int step = 0; step < 20'000; ++step) {
    const int64_t offset = random.between(0, 30 + step);
    Bytes data = noise(random.between(1, 40), step);
    const Range range{offset, offset + std::ssize(data)};
    if (random.one_in(300)) {
      cache.flush_conflicting(range, false);
      data.resize(file->read(view, offset, memory_of(data)));
      const auto rest = std::span(model).subspan(std::min<size_t>(offset, model.size()));
      ASSERT_TRUE(
          std::ranges::equal(data, rest.first(std::min<size_t>(range.length(), rest.size()))));
      continue;
    }
    if (random.one_in(100)) {
      cache.flush_conflicting(range, true);
      file->write(view, offset, memory_of(data));
    } else {
      ASSERT_TRUE(cache.absorb(offset, memory_of(data)));
    }
    model.resize(std::max<size_t>(model.size(), range.upper));
    std::ranges::copy(data, model.begin() + offset);
  }
  cache.flush();
  Bytes found(model.size());
  file->read(view, 0, memory_of(found));
  EXPECT_TRUE(found == model);
  EXPECT_LT(cluster.counter("requests"), 2000);
}

TEST(WriteBehind, IsBoundedAndKeepsItsBytesThroughAFailure) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  WriteBehind cache(*file, file->whole());
  const Bytes data = noise(9 << 20, 1);
  for (int64_t at = 0; at < std::ssize(data); at += 64)
    cache.absorb(at, Memory::contiguous(&data[at], 64));
  EXPECT_EQ(cluster.counter("bytes_written"), 8 << 20);
  cluster.on_disk_call([](const std::string& call, const std::string&) {
    if (call == "write") throw system_error(call, ENOSPC);
  });
  EXPECT_EQ(error_of([&] { cache.flush(); }).code(), Code::no_space);
  cluster.on_disk_call({});
  cache.flush();
  EXPECT_TRUE(contents(*file) == data);
}

TEST(ListIo, LongListsInAnyOrderMatchTheModel) {
  const Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", {.unit = 4099}));
  SeededRandom random{std::mt19937_64(1)};
  std::vector<Range> ranges;
  int64_t bytes = 0;
  for (int64_t i = 0; i < 150'000; ++i) {
    const int64_t lower = 16 * (i * 7919 % 150'000) + random.between(0, 7);
    ranges.push_back({lower, lower + random.between(0, 8)});
    bytes += ranges.back().length();
  }
  const Bytes data = noise(bytes, 1);
  write_list(*file, file->whole(), ranges, memory_of(data));
  Bytes model(file->size());
  auto next = data.begin();
  for (const Range& range : ranges) {
    for (int64_t at = range.lower; at < range.upper; ++at) model.at(at) = *next++;
  }
  EXPECT_TRUE(contents(*file) == model);
  EXPECT_LT(cluster.counter("requests"), 100);
  Bytes back(bytes);
  EXPECT_EQ(read_list(*file, file->whole(), ranges, memory_of(back)), bytes);
  EXPECT_TRUE(back == data);
}

TEST(ListIo, OverlapsAreReadUpToTheEndButNotWritten) {
  const Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.unit = 3}));
  const Bytes data = noise(10, 1);
  write_at(*file, 0, data);
  const std::vector<Range> ranges{{20, 22}, {7, 12}, {8, 9}};
  Bytes back(8);
  EXPECT_EQ(read_list(*file, file->whole(), ranges, memory_of(back)), 4);
  EXPECT_TRUE(back == (Bytes{{}, {}, data[7], data[8], data[9], {}, {}, data[8]}));
  EXPECT_EQ(error_of([&] { write_list(*file, file->whole(), ranges, memory_of(back)); }).code(),
            Code::invalid_argument);
  EXPECT_EQ(error_of([&] { read_list(*file, file->whole(), ranges, memory_of(data)); }).code(),
            Code::invalid_argument);
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Sieving, PaysForCloseSmallPiecesAndMoreSoWhenCallsAreDear) {
  const DiskCosts usual;
  const int64_t span = 512 << 10;
  EXPECT_LT(usual.affordable_writes(span / 2, span), span / 128);
  EXPECT_LT(usual.affordable_reads(span / 2, span), span / 128);
  EXPECT_GT(usual.affordable_writes(10 * 64, span), 10);
  EXPECT_GT(usual.affordable_reads(10 * 64, span), 10);
  const DiskCosts remote{.read_call = 100'000, .write_call = 100'000};
  EXPECT_LT(remote.affordable_writes(10 * 64, span), 10);
  EXPECT_LT(remote.affordable_reads(10 * 64, span), 10);
}

TEST(Sieving, CanBeForcedButNeverSpansALargeGap) {
  const Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  const FallsSet three_clusters =
      FallsSet::segment(0, 8).repeated(0, 16, 500).repeated(0, 100'000, 3);
  const View view = file->make_view(0, three_clusters, 300'000);
  for (const auto& [sieving, calls] :
       {std::pair{Sieving::automatic, 3}, {Sieving::enable, 3}, {Sieving::disable, 1500}}) {
    file->set_sieving(sieving);
    const Bytes data = noise(three_clusters.size(), calls);
    const int64_t writes = cluster.counter("disk_writes");
    file->write(view, 0, memory_of(data));
    EXPECT_EQ(cluster.counter("disk_writes") - writes, calls);
    Bytes back(data.size());
    const int64_t reads = cluster.counter("disk_reads");
    file->read(view, 0, memory_of(back));
    EXPECT_EQ(cluster.counter("disk_reads") - reads, calls);
    EXPECT_TRUE(back == data);
  }
}

}  // namespace
}  // namespace clf::test

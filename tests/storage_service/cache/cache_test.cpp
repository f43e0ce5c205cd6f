// The global cache with real daemons: what it saves, and that it never costs a byte.
#include <gtest/gtest.h>

#include <csignal>
#include <fstream>
#include <future>
#include <thread>

#include "base/ids.hpp"
#include "storage_service/client/global_cache.hpp"
#include "storage_service/client/relayout.hpp"
#include "tests/falls_core/model.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

constexpr int64_t mib = 1 << 20;

class Cache : public testing::Test {
 protected:
  void start(int managers, const std::string& memory, const std::string& settings = "") {
    service = std::make_unique<harness::Service>(harness::ServiceOptions{
        .settings = settings, .cache_managers = managers, .cache_memory = memory});
    client = std::make_shared<Client>(service->config_path());
  }

  std::unique_ptr<File> open(const std::string& path = "f") const {
    return std::make_unique<File>(client, client->open(path, {.create = true}), FileOptions());
  }

  // A collective of `ranks` threads, which take 8 bytes in turn of `data` from `offset` on. Returns
  // whether it set out through the cache.
  bool collective_access(
      bool write, int64_t offset, Bytes& data, int ranks = 2,
      const std::function<void()>& meanwhile = [] {}) const {
    const auto root_file = open();
    const Bytes prepared = GlobalCache(client, *root_file, {}).prepare();
    if (prepared.empty()) return false;
    meanwhile();
    const int64_t pieces = std::ssize(data) / 8 / ranks;
    const uint64_t id = random_id();
    in_parallel(ranks, [&](int rank) {
      const auto file = open();
      GlobalCache cache(client, *file, {});
      cache.begin(prepared);
      const View view = file->make_view(offset + 8 * rank, FallsSet::segment(0, 8), 8 * ranks);
      const Memory memory =
          Memory::at(data.data(), FallsSet::segment(0, 8).repeated(8 * rank, 8 * ranks, pieces));
      const Collective collective{.id = id, .rank = rank, .expected_everywhere = ranks};
      if (write) return cache.write(view, 0, memory, &collective);
      cache.read(view, 0, memory, &collective);
    });
    return true;
  }

  // Zeros past the end of the file.
  Bytes cached(int64_t offset, int64_t size, int ranks = 2) const {
    Bytes data(size);
    EXPECT_TRUE(collective_access(false, offset, data, ranks));
    return data;
  }

  harness::Daemon manager(int index) const { return service->daemons().at(3 + index); }

  std::unique_ptr<harness::Service> service;
  std::shared_ptr<Client> client;
};

TEST_F(Cache, ABlockIsFetchedOnceAndAWarmReadLeavesTheServersAlone) {
  start(3, "64M");
  const Bytes data = noise(6 * mib, 1);
  write_at(*open(), 0, data);
  in_parallel(3, [&](int) { EXPECT_TRUE(cached(0, 6 * mib) == data); });
  const int64_t blocks = 6 * mib / cache_block_size;
  EXPECT_EQ(service->counter("cache_misses"), blocks);
  EXPECT_EQ(service->counter("bytes_read"), 6 * mib);
  for (int i = 0; i < 3; ++i) EXPECT_EQ(manager(i).counters.at("cache_bytes"), 2 * mib);

  const int64_t disk_reads = service->counter("disk_reads");
  const int64_t hits = service->counter("cache_hits");
  EXPECT_TRUE(cached(0, 6 * mib, 4) == data);
  EXPECT_GE(service->counter("cache_hits"), hits + blocks);
  EXPECT_EQ(service->counter("cache_misses"), blocks);
  EXPECT_EQ(service->counter("disk_reads"), disk_reads);
}

TEST_F(Cache, AWriteIsAtTheServersWhenItReturnsAndStaysHot) {
  start(2, "64M");
  Bytes data = noise(4 * mib, 1);
  ASSERT_TRUE(collective_access(true, 0, data));
  EXPECT_TRUE(cached(0, 4 * mib, 4) == data);
  EXPECT_EQ(service->counter("bytes_read"), 0);
  for (const harness::Daemon& daemon : service->daemons()) harness::Service::kill(daemon);
  service->start();
  EXPECT_TRUE(contents(*open()) == data);
}

TEST_F(Cache, NothingStaleIsReadWhateverCameBefore) {
  start(3, "2M");
  SeededRandom random{std::mt19937_64(1)};
  Bytes model;
  for (int step = 0; step < 150; ++step) {
    const int64_t offset = random.between(0, mib);
    Bytes data = noise(16 * random.between(1, 20'000), step);
    const int64_t action = random.between(0, 19);
    if (action < 16) {
      if (action < 4) {
        write_at(*open(), offset, data);
      } else {
        ASSERT_TRUE(collective_access(true, offset, data));
      }
      model.resize(std::max(model.size(), offset + data.size()));
      std::ranges::copy(data, model.begin() + offset);
    } else if (action < 18) {
      open()->resize(offset);
      model.resize(offset);
    } else if (open(); action == 18) {
      client->remove_file("f");
      model.clear();
    } else {
      relayout(client, "f", {{.unit = offset + 1}}, [](int64_t, int64_t) {});
    }
    const int64_t from = random.between(0, mib);
    Bytes expected(model.begin() + std::min(from, std::ssize(model)), model.end());
    expected.resize(16 * random.between(1, 30'000));
    ASSERT_TRUE(cached(from, std::ssize(expected)) == expected) << "step " << step;
  }
  EXPECT_GT(service->counter("cache_hits"), 100);
}

TEST_F(Cache, AnEvictedBlockMovesToAnIdleManagerAndIsFoundThere) {
  start(3, "2M");  // 4 blocks each.
  const Bytes data = noise(30 * cache_block_size, 1);
  write_at(*open(), 0, data);
  for (int round = 0; round < 3; ++round) {
    for (int64_t block = 0; block < 30; block += 3) {  // All at home in the first manager.
      const auto first = data.begin() + block * cache_block_size;
      ASSERT_TRUE(cached(block * cache_block_size, 800, 1) == Bytes(first, first + 800));
    }
  }
  EXPECT_EQ(service->counter("cache_misses"), 10);
  EXPECT_GE(service->counter("cache_moved_back"), 6);
  EXPECT_EQ(service->counter("cache_bytes"), 10 * cache_block_size) << "one copy of each";
}

TEST_F(Cache, AManagerStaysWithinItsMemory) {
  start(1, "32M");
  Bytes data = noise(96 * mib, 1);
  ASSERT_TRUE(collective_access(true, 0, data, 8));
  EXPECT_TRUE(cached(0, 96 * mib, 8) == data);
  std::ifstream status("/proc/" + std::to_string(manager(0).pid) + "/status");
  std::string word;
  int64_t peak_kib = 0;
  while (status >> word && word != "VmHWM:") {
  }
  ASSERT_TRUE(status >> peak_kib);
  std::cout << "peak: " << peak_kib << " KiB\n";
  // The kernel also counts the 8 ranks' own staging areas of 2 MiB, which the manager has mapped.
  EXPECT_LE(peak_kib - 8 * 2 * 1024, 32 * 1024 * 11 / 10);
}

TEST_F(Cache, KillingAManagerInACollectiveChangesNothing) {
  start(2, "8M");
  const Bytes expected = noise(32 * mib, 1);
  for (const bool write : {true, false}) {
    Bytes data = write ? expected : Bytes(expected.size());
    const std::vector<harness::Daemon> daemons = service->daemons();
    std::future<void> killing;
    // With a server stopped the collective cannot end before the kill.
    ASSERT_TRUE(collective_access(write, 0, data, 4, [&] {
      ::kill(daemons[1].pid, SIGSTOP);
      killing = std::async(std::launch::async, [&] {
        std::this_thread::sleep_for(std::chrono::milliseconds(100));
        harness::Service::kill(daemons[4]);
        ::kill(daemons[1].pid, SIGCONT);
      });
    }));
    killing.get();
    EXPECT_TRUE(data == expected);
    EXPECT_TRUE(contents(*open()) == expected);
    EXPECT_FALSE(collective_access(false, 0, data))
        << "a collective goes directly until it is back";
    service->start();
  }
}

TEST_F(Cache, AStalledManagerCannotUndoLaterWrites) {
  start(1, "8M", "timeout = 1");
  Bytes early = noise(mib, 1);
  const int stalled = manager(0).pid;
  ASSERT_TRUE(collective_access(true, 0, early));
  ASSERT_TRUE(collective_access(true, 0, early, 2, [&] { ::kill(stalled, SIGSTOP); }));
  const Bytes later = noise(mib, 2);
  write_at(*open(), 0, later);
  ::kill(stalled, SIGCONT);
  EXPECT_TRUE(cached(0, mib) == later);
  EXPECT_TRUE(contents(*open()) == later);
}

TEST_F(Cache, AManagerRefusesAChunkFromBeforeADirectWrite) {
  start(1, "8M");
  const auto file = open();
  GlobalCache late(client, *file, {});
  ASSERT_TRUE(late.begin(late.prepare()));
  const Bytes data = noise(4096, 1);
  write_at(*file, 0, data);
  ASSERT_TRUE(cached(0, 4096) == data);
  const int64_t requests = service->daemons().at(1).counters.at("requests");
  late.write(file->whole(), 0, Memory::contiguous(data.data(), 4096), nullptr);
  EXPECT_EQ(service->daemons().at(1).counters.at("requests"), requests + 1);
  // It went directly, so the block is cold again.
  ASSERT_TRUE(cached(0, 4096) == data);
  EXPECT_EQ(service->counter("cache_misses"), 2);
}

TEST_F(Cache, OtherManagersGetOtherVersions) {
  start(1, "8M");
  const auto file = open();
  const auto first = file->versions(7).of_subfiles;
  EXPECT_EQ(file->versions(7).of_subfiles, first);
  file->versions(8);
  EXPECT_NE(file->versions(7).of_subfiles, first);
}

TEST_F(Cache, SievingAtAManagerKeepsADirectWriteThatCameInBetween) {
  start(1, "8M");
  Bytes model = noise(4096, 1);
  ASSERT_TRUE(collective_access(true, 0, model));
  EXPECT_TRUE(cached(0, 4096) == model);
  const auto file = open();
  GlobalCache cache(client, *file, {});
  ASSERT_TRUE(cache.begin(cache.prepare()));
  write_at(*file, 1, {model[1] = std::byte{2}});
  const Bytes zeros(2048);
  cache.write(file->make_view(0, FallsSet::segment(0, 1), 2), 0,
              Memory::contiguous(zeros.data(), 2048), nullptr);
  for (size_t i = 0; i < model.size(); i += 2) model[i] = std::byte{0};
  EXPECT_TRUE(contents(*file) == model);
  EXPECT_TRUE(cached(0, 4096) == model);
}

}  // namespace
}  // namespace clf::test

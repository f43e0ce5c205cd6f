// When the metadata manager syncs, what goes on meanwhile, and how deleted files are reclaimed.
#include <gmock/gmock.h>

#include <filesystem>
#include <future>

#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

using namespace std::chrono_literals;

// Holds up the disk calls of a kind on paths with a certain part, for as long as it lives.
class HeldCalls {
 public:
  HeldCalls(Cluster& cluster, const std::string& held, const std::string& part) {
    cluster.on_disk_call([=, count = count_, released = release_.get_future().share()](
                             const std::string& call, const std::string& path) {
      if (call != held || path.find(part) == std::string::npos) return;
      ++*count;
      released.wait();
    });
  }
  bool await() const {
    return eventually([this] { return *count_ > 0; });
  }

 private:
  std::shared_ptr<std::atomic<int>> count_ = std::make_shared<std::atomic<int>>();
  std::promise<void> release_;
};

TEST(GroupCommit, OnlyWhatMustSurvivePowerLossIsSynced) {
  Cluster cluster(2);
  Client& client = cluster.client();
  cluster.create_on_all("first");  // A manager syncs once before its first record of a subfile.
  const auto syncs_of = [&](const std::function<void()>& action) {
    const int64_t before = cluster.counter("catalog_syncs");
    action();
    client.await_reclaim();
    return cluster.counter("catalog_syncs") - before;
  };
  EXPECT_EQ(syncs_of([&] {
              cluster.create_on_all("f")->resize(100);
              client.make_directory("d", 0755, false);
              client.make_link("l", "d");
              client.rename("f", "d/f");
              client.change("d/f", {.mode = 0600});
            }),
            0);
  EXPECT_EQ(syncs_of([&] { client.rename("first", "d/f"); }), 1);
  EXPECT_EQ(syncs_of([&] { client.remove_file("d/f"); }), 1);
}

TEST(GroupCommit, OthersGoOnDuringASyncAndShareTheNext) {
  constexpr int files = 20;
  Cluster cluster(1);
  Client& client = cluster.client();
  for (int i = 0; i <= files; ++i) cluster.create_on_all(std::to_string(i));
  const int64_t before = cluster.counter("catalog_syncs");
  std::future<void> first;
  std::future<void> others;
  {
    const HeldCalls syncs(cluster, "sync", "catalog");
    first = std::async(std::launch::async, [&] { client.remove_file(std::to_string(files)); });
    ASSERT_TRUE(syncs.await());
    others = std::async(std::launch::async, [&] {
      in_parallel(files, [&](int i) { client.remove_file(std::to_string(i)); });
    });
    ASSERT_TRUE(eventually([&] { return client.list("/").empty(); }));
    cluster.create_on_all("new");
    // No deletion is acknowledged, and no data freed, before it is durable.
    EXPECT_EQ(first.wait_for(0s), std::future_status::timeout);
    EXPECT_EQ(
        std::distance(std::filesystem::directory_iterator(cluster.data() + "/io-0/subfiles"), {}),
        files + 2);
  }
  first.get();
  others.get();
  EXPECT_EQ(cluster.counter("catalog_syncs") - before, 2);
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

TEST(GroupCommit, LookupsGoOnDuringACheckpointAndTheLogStaysBounded) {
  constexpr int files = 3000;
  Cluster cluster(1);
  Client& client = cluster.client();
  std::future<void> creates;
  {
    const HeldCalls syncs(cluster, "sync", "catalog");
    creates = std::async(std::launch::async, [&] {
      for (int i = 0; i < files; ++i) cluster.create(std::to_string(i));
    });
    ASSERT_TRUE(syncs.await());
    EXPECT_TRUE(client.look_up("0").is_file());
  }
  creates.get();
  EXPECT_LT(std::filesystem::file_size(cluster.data() + "/metadata/catalog.db-wal"), 20 << 20);
  EXPECT_EQ(client.list("/").size(), files);
}

TEST(GroupCommit, AfterAFailedSyncTheLogIsWrittenAgainBeforeAnythingIsFreed) {
  Cluster cluster(1);
  cluster.create_on_all("f");
  cluster.on_disk_call([](const std::string& call, const std::string& path) {
    if (call == "sync" && path.ends_with("-wal")) throw system_error(call, EIO);
  });
  EXPECT_EQ(error_of([&] { cluster.client().remove_file("f"); }).code(), Code::io);
  EXPECT_EQ(error_of([&] { cluster.create("g"); }).code(), Code::io);
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);

  std::atomic<bool> rewritten = false;
  cluster.on_disk_call([&](const std::string& call, const std::string& path) {
    if (call == "write" && path.ends_with("-wal")) rewritten = true;
  });
  cluster.create_on_all("g");
  EXPECT_TRUE(rewritten);
  cluster.on_disk_call({});
  cluster.client().remove_file("g");
  EXPECT_EQ(cluster.subfiles_on_disk(), 0);
}

TEST(Reclaim, ADeletionDoesNotWaitForTheServers) {
  Cluster cluster(2, 3000);
  cluster.create_on_all("f");
  {
    const HeldCalls removals(cluster, "remove", "subfiles");
    cluster.client().remove_file("f");
    ASSERT_TRUE(removals.await());
    cluster.create_on_all("f");
  }
  EXPECT_EQ(cluster.subfiles_on_disk(), 2);
}

TEST(Reclaim, AWriteThatNeedsTheSpaceOfADeletedFileWaitsForIt) {
  Cluster cluster(1);
  cluster.create_on_all("old");
  const auto file = cluster.create_on_all("new");
  std::promise<void> refused;
  std::atomic<bool> full = true;
  cluster.on_disk_call([&, was_refused = refused.get_future().share()](const std::string& call,
                                                                       const std::string& path) {
    if (path.find("subfiles") == std::string::npos || !full) return;
    if (call == "write") {
      refused.set_value();
      throw system_error(call, ENOSPC);
    }
    if (call != "remove") return;
    was_refused.wait();
    full = false;
  });
  cluster.client().remove_file("old");
  write_at(*file, 0, noise(100, 2));
  cluster.on_disk_call({});
  EXPECT_TRUE(contents(*file) == noise(100, 2));
}

}  // namespace
}  // namespace clf::test

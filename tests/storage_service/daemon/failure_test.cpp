// Failing and slow disks, servers that go away, and requests that break the protocol.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <filesystem>
#include <future>

#include "falls_core/tiling.hpp"
#include "storage_service/client/relayout.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/event_loop.hpp"
#include "storage_service/rpc/link.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;

DiskHook failing(const std::string& failing_call, const std::string& folder, int errno_value) {
  return [=](const std::string& call, const std::string& path) {
    if (call == failing_call && path.find(folder) != std::string::npos) {
      throw system_error(call, errno_value);
    }
  };
}

// Holds up the first disk call of a kind for as long as it lives.
class Stall {
 public:
  explicit Stall(Cluster& cluster, const std::string& stalled = "write") {
    auto first = std::make_shared<std::atomic<bool>>(true);
    cluster.on_disk_call([=, entered = entered_, released = release_.get_future().share()](
                             const std::string& call, const std::string&) {
      if (call != stalled || !first->exchange(false)) return;
      entered->set_value();
      released.wait();
    });
  }
  void await() { entered_->get_future().wait(); }

 private:
  std::shared_ptr<std::promise<void>> entered_ = std::make_shared<std::promise<void>>();
  std::promise<void> release_;  // Destroying it wakes the waiter.
};

TEST(Failure, AFullDiskNamesFileServerAndCauseAndPasses) {
  Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f"));
  const Bytes data = noise(9 << 20, 1);
  cluster.on_disk_call(failing("write", "io-1", ENOSPC));
  const Error error = error_of([&] { write_at(*file, 0, data); });
  EXPECT_EQ(error.code(), Code::no_space);
  EXPECT_THAT(error.what(),
              AllOf(HasSubstr("clf:/f"), HasSubstr("I/O server 1"), HasSubstr("No space")));
  cluster.on_disk_call({});
  write_at(*file, 0, data);
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Failure, AFailedWindowFailsEveryRankInIt) {
  Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  cluster.on_disk_call(failing("write", "io-0", EIO));
  const Bytes data = noise(3 << 20, 1);
  in_parallel(3, [&](int rank) {
    const auto file = cluster.open(ticket);
    const View view = file->make_view(8 * rank, FallsSet::segment(0, 8), 24);
    const Collective collective{1, rank, {3}};
    const Memory memory = Memory::contiguous(data.data(), std::ssize(data));
    EXPECT_EQ(error_of([&] { file->write(view, 0, memory, &collective); }).code(), Code::io);
  });
}

TEST(Failure, ASievedWriteThatCannotReadWritesNothing) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  const Bytes data = noise(4000, 1);
  write_at(*file, 0, data);
  cluster.on_disk_call(failing("read", "io-0", EIO));
  const View view = file->make_view(0, FallsSet::segment(0, 1), 2);
  EXPECT_EQ(error_of([&] { file->write(view, 0, Memory::contiguous(data.data(), 1000)); }).code(),
            Code::io);
  cluster.on_disk_call({});
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Failure, AFailedSyncIsNotForgotten) {
  Cluster cluster(2);
  const auto file = cluster.create_on_all("f");
  file->sync();
  cluster.on_disk_call(failing("sync", "io-0", EIO));
  EXPECT_EQ(error_of([&] { file->sync(); }).code(), Code::io);
  cluster.on_disk_call({});
  EXPECT_THAT(error_of([&] { file->sync(); }).what(), HasSubstr("an earlier sync failed"));
  cluster.stop();
  cluster.start();
  const auto again = cluster.open(cluster.client().open("f", {}));
  EXPECT_THAT(error_of([&] { again->sync(); }).what(), HasSubstr("an earlier sync failed"));
  again->resize(0);
  again->sync();
}

// The kernel then has the error on record for the whole file system, but not for the file.
TEST(Failure, AWriteBackErrorIsFoundAfterTheServerHasClosedTheSubfile) {
  for (const bool restart : {false, true}) {
    Cluster cluster(1, 60, 60);
    const auto file = cluster.open(cluster.create("f"));
    write_at(*file, 0, noise(100, 1));
    if (restart) {
      cluster.stop_server(0);
      cluster.start_server(0);
    } else {
      Partition many{"more subfiles than a server keeps open"};
      for (int i = 0; i < 300; ++i) many.subfiles.push_back(tile(FallsSet::segment(i, 1), 0, 300));
      write_at(*cluster.open(cluster.client().open("many", {.create = true, .partition = many})), 0,
               noise(300, 1));
    }
    cluster.on_disk_call(failing("sync_file_system", "io-0", EIO));
    EXPECT_EQ(error_of([&] { file->sync(); }).code(), Code::io);
    cluster.on_disk_call({});
    EXPECT_EQ(error_of([&] { file->sync(); }).code(), Code::io);
    cluster.create_on_all("new")->sync();
    file->resize(0);
    file->sync();
  }
}

TEST(Failure, ARelayoutDoesNotHideAFailedSync) {
  Cluster cluster(2);
  cluster.on_disk_call(failing("sync", "io-0", EIO));
  error_of([&] { cluster.create_on_all("f")->sync(); });
  cluster.on_disk_call({});
  const auto attempt = [&] { relayout(cluster.shared_client(), "f", {}, [](int64_t, int64_t) {}); };
  EXPECT_THAT(error_of(attempt).what(), HasSubstr("an earlier sync failed"));
}

TEST(Failure, AnAbandonedWriteDoesNotLandOnALaterOne) {
  for (const Transport transport : {Transport::tcp, Transport::ucx}) {
    Cluster cluster(1, 1);
    const auto file = cluster.open(cluster.create("f"), {.transport = transport});
    const Bytes later = noise(4, 2);
    {
      const Stall stall(cluster);
      EXPECT_EQ(error_of([&] { write_at(*file, 0, noise(4 << 20, 1)); }).code(), Code::timed_out);
      write_at(*file, 600'000, later);
    }
    // Ours to the manager and two to the server, and two from that to the manager.
    const int64_t others = 5;
    while (cluster.counter("connections") > others) std::this_thread::yield();
    const Bytes found = contents(*file);
    EXPECT_TRUE(Bytes(found.begin() + 600'000, found.end()) == later);
  }
}

TEST(Failure, AServerThatCannotMakeASubfileHoldsUpTheWriteAndNotTheCreate) {
  Cluster cluster(1, 1);
  const Stall stall(cluster, "create");
  const auto file = cluster.open(cluster.create("f"));
  EXPECT_THAT(error_of([&] { write_at(*file, 0, noise(1, 1)); }).what(), HasSubstr("I/O server 0"));
}

TEST(Failure, MoreCallsOnAHungFileThanThereAreThreadsHoldUpNoOtherFile) {
  Cluster cluster(1);
  const auto hung = cluster.create_on_all("hung");
  const int clients = 2 * EventLoop::max_threads;
  const int64_t before = cluster.counter("requests");
  std::future<void> reads;
  {
    std::promise<void> release;
    cluster.on_disk_call([name = fmt::format("{:016x}", hung->ticket().attributes.id),
                          released = release.get_future().share()](auto&, const std::string& path) {
      if (path.find(name) != std::string::npos) released.wait();
    });
    reads = std::async(std::launch::async,
                       [&] { in_parallel(clients, [&](int) { EXPECT_EQ(hung->size(), 10); }); });
    ASSERT_TRUE(eventually([&] { return cluster.counter("requests") >= before + clients; }));
    EXPECT_EQ(contents(*cluster.create_on_all("other")).size(), 10);
  }
  reads.get();
}

TEST(Failure, ASlowDiskCallHoldsUpNoOtherClient) {
  Cluster cluster(1);
  const Ticket ticket = cluster.create("slow");
  const Bytes data = noise(100, 1);
  std::future<void> slow;
  {
    Stall stall(cluster);
    slow = std::async(std::launch::async, [&] { write_at(*cluster.open(ticket), 0, data); });
    stall.await();
    const auto other = cluster.open(cluster.create("other"));
    write_at(*other, 0, data);
    EXPECT_TRUE(contents(*other) == data);
    write_at(*cluster.open(ticket), 100, data);
    EXPECT_EQ(slow.wait_for(std::chrono::seconds(0)), std::future_status::timeout);
  }
  slow.get();
  EXPECT_EQ(cluster.client().stat("slow").size, 200);
}

TEST(Failure, AServerThatNeverAnswersIsGivenUp) {
  Cluster cluster(1, 1);
  const auto file = cluster.open(cluster.create("f"));
  const Stall stall(cluster);
  const Error error = error_of([&] { write_at(*file, 0, noise(10, 1)); });
  EXPECT_EQ(error.code(), Code::timed_out);
  EXPECT_THAT(error.what(), HasSubstr("I/O server 0"));
}

TEST(Failure, AStoppedServerIsNamedAndCatchesUpOnDeletions) {
  Cluster cluster(2);
  const auto file = cluster.open(cluster.create("kept", {.unit = 10}));
  const Bytes data = noise(100, 1);
  write_at(*file, 0, data);
  cluster.create_on_all("deleted");
  cluster.stop_server(1);
  EXPECT_THAT(error_of([&] { contents(*file); }).what(), HasSubstr("I/O server 1"));
  EXPECT_THAT(error_of([&] { cluster.create("new"); }).what(), HasSubstr("I/O server 1"));
  EXPECT_THAT(cluster.client().status().at(2).error, HasSubstr("I/O server 1"));
  cluster.client().remove_file("deleted");

  cluster.start_server(1);
  EXPECT_EQ(cluster.subfiles_on_disk(), 2);
  EXPECT_EQ(cluster.client().list("/").size(), 1U);
  const Ticket ticket = cluster.client().open("kept", {});
  EXPECT_TRUE(contents(*cluster.open(ticket)) == data);
}

TEST(Failure, MissingDataIsAnErrorAndNotZeros) {
  Cluster cluster(2);
  write_at(*cluster.open(cluster.create("f", {.unit = 10})), 0, noise(100, 1));
  const auto deleted = cluster.open(cluster.create("deleted"));
  cluster.client().remove_file("deleted");
  EXPECT_EQ(error_of([&] { write_at(*deleted, 0, noise(1, 1)); }).code(), Code::stale);

  cluster.stop_server(0);
  std::filesystem::remove_all(cluster.data() + "/io-0/subfiles");
  std::filesystem::create_directory(cluster.data() + "/io-0/subfiles");
  cluster.start_server(0);
  EXPECT_EQ(error_of([&] { contents(*cluster.open(cluster.client().open("f", {}))); }).code(),
            Code::stale);
}

TEST(Failure, UnknownFormatsAndAMissingCatalogAreRefusedByName) {
  Cluster cluster(1);
  cluster.stop();
  harness::write_file(cluster.data() + "/io-0/format", "clf io-server 7\n");
  EXPECT_THAT(error_of([&] { cluster.start(); }).what(), HasSubstr("clf io-server 7"));
  cluster.stop();
  const std::string catalog = cluster.data() + "/metadata/catalog.db";
  std::string bytes = harness::read_file(catalog);
  bytes.at(63) = 9;  // The low byte of SQLite's user_version.
  harness::write_file(catalog, bytes);
  EXPECT_THAT(error_of([&] { cluster.start(); }).what(), HasSubstr("format version 9"));
  std::filesystem::remove(catalog);
  EXPECT_THAT(error_of([&] { cluster.start(); }).what(), HasSubstr("catalog.db is missing"));
}

TEST(Failure, ContradictoryRequestsAreRefusedAndTheServerGoesOn) {
  const Cluster cluster(1);
  const Ticket ticket = cluster.create("f");
  Link link("server", ticket.servers[0], read_key(config_path_in(cluster.data())),
            {Transport::tcp, true}, std::chrono::seconds(60));
  const FallsSet sparse = FallsSet::segment(0, 1).repeated(0, 2, 1000);
  const std::vector<std::function<void(AccessRequest&)>> faults{
      [](AccessRequest& r) {
        r.range = {-8, 0};
      },
      [](AccessRequest& r) { r.length = 9; },
      [](AccessRequest& r) { r.range.upper = r.length = 9; },  // More than its payload.
      [](AccessRequest& r) { r.range.upper = r.length = 7; },
      [](AccessRequest& r) { r.projection = 5; },
      [](AccessRequest& r) { r.membership = {1, 0, 2, 0, 8, 8}; },
      [](AccessRequest& r) {
        r.membership = {0, 0, Membership::opportunistic, default_window_size, 8, 8};
        r.version = 1;
      },
      [&](AccessRequest& r) {
        r.projection = 1;
        r.description = {sparse};
        r.range.upper = 2000;
      },
      [&](AccessRequest& r) {
        r.projection = 2;
        r.description = {sparse.repeated(0, 1, 2)};
      }};
  const Bytes payload(link.channel().acquire_staging(8, link.deadline()));
  for (const auto& fault : faults) {
    AccessRequest request{{}, {ticket.attributes.id, 0}, 0, true, false, {0, 8}, 8};
    fault(request);
    link.send(request, Memory::contiguous(payload.data(), 8));
    EXPECT_EQ(error_of([&] { link.receive<int64_t>(); }).code(), Code::malformed);
  }
  EXPECT_EQ(error_of([&] { link.call(SyncNamesRequest{}); }).code(), Code::unsupported);
  EXPECT_EQ(link.call(StatSubfileRequest{{}, {ticket.attributes.id, 0}}).size, 0);
}

}  // namespace
}  // namespace clf::test

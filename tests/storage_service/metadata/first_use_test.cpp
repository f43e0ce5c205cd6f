// Subfiles come into being at their first use: which servers a file touches, and that a subfile
// which is lost is told from one that was never written, whatever fails in between.
#include <fmt/core.h>
#include <gmock/gmock.h>

#include <filesystem>
#include <future>

#include "storage_service/client/check.hpp"
#include "storage_service/client/listing.hpp"
#include "storage_service/client/relayout.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/metadata/database.hpp"
#include "tests/harness/service.hpp"
#include "tests/storage_service/cluster.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr Striping tens{.unit = 10, .first = 0};

std::vector<int> servers_asked_by(const Cluster& cluster, const std::function<void()>& action) {
  const auto requests = [&] {
    cluster.client().await_reclaim();
    std::vector<int64_t> counts;
    for (const DaemonStatus& daemon : cluster.client().status()) {
      if (daemon.role == "io")
        counts.push_back(std::ranges::find(daemon.counters, "requests", &Counter::name)->value);
    }
    return counts;
  };
  const std::vector<int64_t> before = requests();
  action();
  const std::vector<int64_t> after = requests();
  std::vector<int> asked;
  for (int i = 0; i < std::ssize(after); ++i) {
    if (after[i] != before[i]) asked.push_back(i);
  }
  return asked;
}

int64_t requests_at_first_server(const Cluster& cluster) {
  const DaemonStatus server = cluster.client().status().at(1);
  return std::ranges::find(server.counters, "requests", &Counter::name)->value;
}

std::string path_of(const Cluster& cluster, const File& file, int subfile) {
  return fmt::format("{}/io-{}/subfiles/{:016x}.{}", cluster.data(), subfile,
                     file.ticket().attributes.id, subfile);
}

Bytes reopened(const Cluster& cluster, const std::string& path) {
  return contents(*cluster.open(cluster.client().open(path, {})));
}

void fail_calls(Cluster& cluster, const std::string& failing, const std::string& folder) {
  cluster.on_disk_call([=](const std::string& call, const std::string& path) {
    if (call == failing && path.find(folder) != std::string::npos) throw system_error(call, EIO);
  });
}

TEST(FirstUse, AnEmptyFileTouchesNoServer) {
  const Cluster cluster(3);
  EXPECT_THAT(servers_asked_by(cluster,
                               [&] {
                                 const auto file = cluster.open(cluster.create("f"));
                                 EXPECT_TRUE(contents(*file).empty());
                                 file->resize(0);
                                 file->sync();
                                 cluster.client().change("f", {.modified_ns = 7});
                                 EXPECT_EQ(cluster.client().stat("f").modified_ns, 7);
                                 EXPECT_EQ(file->stat().modified_ns, 7);
                                 cluster.client().remove_file("f");
                               }),
              ElementsAre());
}

TEST(FirstUse, AFilesWholeLifeAsksOnlyTheServersThatHoldItsBytes) {
  const Cluster cluster(5);
  EXPECT_THAT(servers_asked_by(cluster,
                               [&] {
                                 const auto file = cluster.open(cluster.create("f", tens));
                                 write_at(*file, 5, noise(10, 1));
                                 file->sync();
                                 Bytes found(1000);
                                 EXPECT_EQ(file->read(file->whole(), 0,
                                                      Memory::contiguous(found.data(), 1000)),
                                           15);
                                 file->preallocate(18);
                                 file->resize(3);
                                 file->set_modified(7);
                                 EXPECT_EQ(file->stored_ranges({0, 1000}).size(), 1);
                                 EXPECT_EQ(cluster.client().stat("f").size, 3);
                                 cluster.client().remove_file("f");
                               }),
              ElementsAre(0, 1));
  EXPECT_EQ(cluster.subfiles_on_disk(), 0);
}

TEST(FirstUse, AnOpenFileSeesTheSubfilesThatOthersBeginToUse) {
  const Cluster cluster(4);
  const Ticket ticket = cluster.create("f", tens);
  const auto reader = cluster.open(ticket);
  EXPECT_EQ(reader->size(), 0);
  Bytes model(25);
  for (const int64_t offset : {20, 0}) {
    const Bytes bytes = noise(5, offset);
    write_at(*cluster.open(ticket), offset, bytes);
    std::ranges::copy(bytes, model.begin() + offset);
    EXPECT_TRUE(contents(*reader) == model);
  }
  EXPECT_EQ(cluster.subfiles_on_disk(), 2);  // Reading the hole has made none.

  // The last byte that stays lies in that hole.
  reader->resize(15);
  model.resize(15);
  EXPECT_TRUE(reopened(cluster, "f") == model);
}

TEST(FirstUse, ALostSubfileIsAnErrorForReadsWritesAndTheCheck) {
  Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", tens));
  write_at(*file, 10, noise(20, 1));
  cluster.stop();
  fs::remove(path_of(cluster, *file, 1));
  cluster.start();
  for (int attempt = 0; attempt < 2; ++attempt) {
    EXPECT_THAT(error_of([&] { write_at(*file, 10, noise(1, 1)); }).what(),
                HasSubstr("is missing"));
    EXPECT_THAT(error_of([&] { reopened(cluster, "f"); }).what(), HasSubstr("is missing"));
  }
  const std::vector<Finding> findings = check_store(cluster.client(), true).findings;
  ASSERT_EQ(findings.size(), 1);
  EXPECT_EQ(std::pair(findings[0].kind, findings[0].server), std::pair(Finding::Kind::missing, 1));
}

TEST(FirstUse, OneThatIsLostBeforeItsNameWasSyncedIsAnErrorToo) {
  Cluster cluster(1);
  fail_calls(cluster, "sync_directory", "subfiles");
  const auto file = cluster.create_on_all("f");
  cluster.stop_server(0);
  fs::remove(path_of(cluster, *file, 0));
  cluster.start_server(0);
  EXPECT_THAT(error_of([&] { write_at(*file, 0, noise(1, 1)); }).what(), HasSubstr("is missing"));
  EXPECT_THAT(error_of([&] { reopened(cluster, "f"); }).what(), HasSubstr("is missing"));

  cluster.on_disk_call({});
  cluster.stop();
  cluster.next_boot();
  cluster.start();
  EXPECT_THAT(error_of([&] { reopened(cluster, "f"); }).what(), HasSubstr("is missing"));
}

// After a reboot, an unsettled record would let a lost subfile pass for one never written.
TEST(FirstUse, AnOrderlyStopLeavesNoRecordUnsettled) {
  const harness::Service service({.servers = 3});
  const auto client = std::make_shared<Client>(service.config_path());
  write_at(*std::make_unique<File>(client, client->open("f", {.create = true, .striping = tens}),
                                   FileOptions()),
           0, noise(30, 1));
  service.stop();
  Database catalog(service.data_directory() + "/metadata/catalog.db");
  EXPECT_EQ(catalog.number("SELECT count(*) FROM subfiles WHERE boot = 0"), 3);
}

TEST(FirstUse, AFailureBetweenTheRecordAndTheRenameLosesNothing) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  fail_calls(cluster, "rename", "subfiles");
  EXPECT_EQ(error_of([&] { write_at(*file, 0, noise(5, 1)); }).code(), Code::io);
  cluster.stop();
  cluster.on_disk_call({});
  cluster.start();
  EXPECT_TRUE(check_store(cluster.client(), true).findings.empty());
  EXPECT_TRUE(reopened(cluster, "f").empty());
  write_at(*file, 0, noise(5, 1));
  EXPECT_TRUE(reopened(cluster, "f") == noise(5, 1));
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

TEST(FirstUse, APowerCutAtAServerMayTakeOnlyTheSubfilesThatWereNotSynced) {
  Cluster cluster(1);
  const auto synced = cluster.create_on_all("synced");
  synced->sync();
  fail_calls(cluster, "sync_directory", "subfiles");
  const auto unsynced = cluster.create_on_all("unsynced");
  cluster.stop_server(0);
  for (const File* file : {synced.get(), unsynced.get()}) fs::remove(path_of(cluster, *file, 0));
  cluster.on_disk_call({});
  cluster.next_boot();
  cluster.start_server(0);
  EXPECT_THAT(error_of([&] { unsynced->sync(); }).what(), HasSubstr("has restarted"));
  EXPECT_TRUE(reopened(cluster, "unsynced").empty());
  const int64_t modified_ns = cluster.client().stat("unsynced").modified_ns;
  cluster.open(cluster.client().open("unsynced", {}))->resize(0);
  EXPECT_GT(cluster.client().stat("unsynced").modified_ns, modified_ns);
  EXPECT_THAT(error_of([&] { reopened(cluster, "synced"); }).what(), HasSubstr("is missing"));
}

TEST(FirstUse, BytesThatAPowerCutLeftUnderTheTemporaryNameNeverComeBack) {
  Cluster cluster(1);
  fail_calls(cluster, "sync_directory", "subfiles");
  const auto file = cluster.open(cluster.create("f"));
  write_at(*file, 0, noise(5, 1));
  cluster.stop_server(0);
  fs::rename(path_of(cluster, *file, 0), path_of(cluster, *file, 0) + ".new");
  cluster.on_disk_call({});
  cluster.next_boot();
  cluster.start_server(0);
  EXPECT_TRUE(reopened(cluster, "f").empty());
  write_at(*cluster.open(cluster.client().open("f", {})), 0, noise(1, 2));
  EXPECT_TRUE(reopened(cluster, "f") == noise(1, 2));
}

TEST(FirstUse, AFailedSyncOfItsNameIsNotForgotten) {
  Cluster cluster(1);
  cluster.on_disk_call([](const std::string& call, const std::string& /*path*/) {
    if (call == "sync_directory") throw NamesInDoubt(system_error(call, EIO));
  });
  const auto file = cluster.create_on_all("f");
  EXPECT_EQ(error_of([&] { file->sync(); }).code(), Code::io);
  cluster.on_disk_call({});
  EXPECT_THAT(error_of([&] { file->sync(); }).what(), HasSubstr("an earlier sync failed"));
}

TEST(FirstUse, ASyncFailsIfThatOfItsNameFailsInTheBackgroundMeanwhile) {
  Cluster cluster(1);
  std::atomic<bool> data_sync_begun = false;
  std::atomic<bool> name_sync_failed = false;
  cluster.on_disk_call([&](const std::string& call, const std::string& path) {
    if (path.find("subfiles") == std::string::npos) return;
    if (call == "sync") {
      data_sync_begun = true;
      eventually([&] { return name_sync_failed.load(); });
    } else if (call == "sync_directory" && !name_sync_failed) {
      eventually([&] { return data_sync_begun.load(); });
      name_sync_failed = true;
      throw NamesInDoubt(system_error(call, EIO));
    }
  });
  const auto file = cluster.create_on_all("f");
  EXPECT_THAT(error_of([&] { file->sync(); }).what(), HasSubstr("sync failed"));
  cluster.on_disk_call({});
}

// The new last byte lies in a subfile that comes into use while the size is being worked out.
TEST(FirstUse, TheSizeDuringATruncationIsTheOldOrTheNewOne) {
  const Cluster cluster(3);
  for (int round = 0; round < 20; ++round) {
    const std::string path = std::to_string(round);
    const auto file = cluster.open(cluster.create(path, tens));
    write_at(*file, 25, noise(1, 1));
    auto truncation = std::async(std::launch::async, [&] { file->resize(15); });
    for (int64_t size = 26; size != 15;) {
      size = round % 2 == 0 ? file->size() : cluster.client().stat(path).size;
      ASSERT_THAT(size, testing::AnyOf(26, 15));
    }
  }
}

// The catalog as a backup or a power cut leaves it: with what it has now, and nothing later.
class OlderCatalog {
 public:
  explicit OlderCatalog(Cluster& cluster) : cluster_(cluster) {
    fs::copy(cluster.data() + "/metadata", copy_.path());
  }

  void restore() const {
    fs::remove_all(cluster_.data() + "/metadata");
    fs::copy(copy_.path(), cluster_.data() + "/metadata");
  }

  void return_by_power_cut() const {
    cluster_.stop_manager();
    restore();
    cluster_.next_boot();
    cluster_.start_manager();
  }

 private:
  Cluster& cluster_;
  harness::Scratch copy_;
};

TEST(FirstUse, ServersReportTheSubfilesWhoseRecordsAPowerCutHasTaken) {
  Cluster cluster(3);
  const auto file = cluster.open(cluster.create("f", tens));
  const Bytes data = noise(20, 1);
  write_at(*file, 0, noise(5, 2));
  file->sync();
  const OlderCatalog older(cluster);
  write_at(*file, 0, data);
  cluster.stop_server(1);
  older.return_by_power_cut();
  // Its size would be wrong without the server that has yet to report.
  ASSERT_TRUE(eventually([&] { return !cluster.client().members()[0].address.empty(); }));
  EXPECT_THAT(error_of([&] { cluster.client().stat("f"); }).what(), HasSubstr("I/O server 1"));
  cluster.start_server(1);
  ASSERT_TRUE(eventually([&] { return !cluster.client().members()[2].address.empty(); }));
  EXPECT_THAT(servers_asked_by(cluster, [&] { EXPECT_TRUE(reopened(cluster, "f") == data); }),
              ElementsAre(0, 1));
}

TEST(FirstUse, ARestoredCatalogLearnsOfTheSubfilesThatHaveComeIntoUseSince) {
  Cluster cluster(2);
  const Ticket ticket = cluster.create("f", tens);
  cluster.stop();
  const OlderCatalog backup(cluster);
  cluster.start();
  write_at(*cluster.open(ticket), 0, noise(20, 1));
  cluster.stop();
  backup.restore();
  cluster.start();
  EXPECT_TRUE(reopened(cluster, "f") == noise(20, 1));
  EXPECT_TRUE(check_store(cluster.client(), false).findings.empty());
}

// With tens of millions of subfiles, the reports take longer than a start may.
class LongReport : public testing::Test {
 protected:
  ~LongReport() override { reported = true; }

  // Restarts all daemons. The report of server 1 lasts until `reported` is set.
  void restart() {
    cluster.stop();
    cluster.on_disk_call([this](const std::string& call, const std::string& path) {
      if (!path.ends_with("io-1/subfiles")) return;
      if (call == "sync_directory") ++directory_syncs;
      // The first listing only looks whether there are any.
      if (call == "list" && ++listings == 2) {
        EXPECT_TRUE(eventually([this] { return reported.load(); }));
      }
    });
    cluster.start();
  }
  Ticket ticket_of(const std::string& path) const { return cluster.client().open(path, {}); }

  std::atomic<int> directory_syncs = 0;
  std::atomic<int> listings = 0;
  std::atomic<bool> reported = false;
  Cluster cluster{2};
};

TEST_F(LongReport, TheServerServesMeanwhile) {
  const Bytes data = noise(5, 1);
  write_at(*cluster.open(cluster.create("f", tens)), 0, data);
  restart();
  EXPECT_TRUE(reopened(cluster, "f") == data);
  reported = true;
  EXPECT_TRUE(eventually([&] { return ticket_of("f").used == UsedSubfiles({{0}}); }));
}

TEST_F(LongReport, ASyncMeanwhileCoversANameThatTheLastServerLeftUnsynced) {
  fail_calls(cluster, "sync_directory", "subfiles");
  cluster.create_on_all("f");
  restart();
  cluster.open(ticket_of("f"))->sync();
  EXPECT_GE(directory_syncs, 1);
}

TEST_F(LongReport, TimesAreRightMeanwhileAndTakeNoSubfileOnThatServer) {
  cluster.create("empty", tens);
  cluster.client().change("empty", {.modified_ns = 7});
  write_at(*cluster.open(cluster.create("small", tens)), 0, noise(5, 1));
  restart();
  const auto empty = cluster.open(ticket_of("empty"));
  EXPECT_EQ(empty->stat().modified_ns, 7);
  empty->resize(0);
  EXPECT_GT(cluster.client().stat("empty").modified_ns, 7);
  cluster.client().change("small", {.modified_ns = 8});
  EXPECT_EQ(cluster.client().stat("small").modified_ns, 8);
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

// Its reader takes all subfiles for used, and the servers remember that they are not.
TEST(FirstUse, AnEmptyFileThatARelayoutHasReplacedDoesNotGoOnReadingAsEmpty) {
  Cluster cluster(2, 60, 60);
  cluster.create("f", tens);
  const auto old = cluster.open(cluster.client().open("f", {.read_only = true}));
  cluster.stop_manager();
  cluster.next_boot();
  cluster.start_manager();
  EXPECT_TRUE(contents(*old).empty());
  for (const int server : {0, 1})
    ASSERT_TRUE(eventually([&] { return !cluster.client().members()[server].address.empty(); }));
  relayout(cluster.shared_client(), "f", {}, [](int64_t, int64_t) {});
  write_at(*cluster.open(cluster.client().open("f", {})), 0, noise(5, 1));
  EXPECT_EQ(error_of([&] { contents(*old); }).code(), Code::stale);
}

TEST(FirstUse, ASyncFailsIfAPowerCutHasTakenASubfileTogetherWithItsRecord) {
  Cluster cluster(2, 60, 60);
  const Ticket ticket = cluster.create("f", tens);
  const auto file = cluster.open(ticket);
  write_at(*file, 0, noise(5, 1));
  file->sync();
  const OlderCatalog older(cluster);
  write_at(*cluster.open(ticket), 10, noise(5, 1));
  cluster.stop_server(1);
  fs::remove(path_of(cluster, *file, 1));
  older.return_by_power_cut();
  cluster.start_server(1);
  EXPECT_THAT(error_of([&] { file->sync(); }).what(), HasSubstr("I/O server 1 has restarted"));
}

// Both writes lie past the new size. Whatever removes the second must remove the first.
TEST(FirstUse, ATruncationAlsoRemovesAnEarlierWriteToANewSubfile) {
  const Cluster cluster(2);
  const Ticket ticket = cluster.create("f", tens);
  const auto writer = cluster.open(ticket);
  write_at(*writer, 0, noise(8, 1));
  const auto lock = writer->lock(0, 10);
  const int64_t before = requests_at_first_server(cluster);
  auto truncation = std::async(std::launch::async, [&] { cluster.open(ticket)->resize(5); });
  // The manager has chosen its subfiles, and asked twice for the lock.
  ASSERT_TRUE(eventually([&] { return requests_at_first_server(cluster) >= before + 4; }));
  write_at(*writer, 10, noise(5, 1));
  write_at(*writer, 6, noise(2, 1));
  writer->unlock(*lock);
  truncation.get();
  EXPECT_EQ(writer->size(), 5);
}

TEST(FirstUse, ALockThatWaitedBehindAFailedTruncationDoesNotKeepItFromFinishing) {
  Cluster cluster(1, 60, 10);
  const Ticket ticket = cluster.create("f");
  const auto first = cluster.open(ticket);
  write_at(*first, 0, noise(8, 1));
  const auto lock = first->lock(0, 10);
  std::atomic<bool> failed = false;
  cluster.on_disk_call([&](const std::string& call, const std::string& /*path*/) {
    if (call == "resize" && !failed.exchange(true)) throw system_error(call, EIO);
  });
  const auto queued = [&, before = requests_at_first_server(cluster)](int64_t requests) {
    return eventually([&] { return requests_at_first_server(cluster) >= before + requests; });
  };
  auto truncation = std::async(std::launch::async, [&] { cluster.open(ticket)->resize(5); });
  ASSERT_TRUE(
      queued(4));  // The size, and the manager's two tries for the lock with an unlock between.
  auto reading = std::async(std::launch::async, [&] {
    const auto second = cluster.open(ticket);
    const auto behind = second->lock(0, 10);
    return contents(*second).size();
  });
  ASSERT_TRUE(queued(5));
  first->unlock(*lock);
  EXPECT_THAT(reading.get(), testing::AnyOf(5, 8));  // A request counts just before it queues.
  truncation.wait();
  EXPECT_EQ(first->size(), 5);
}

TEST(FirstUse, AFileThatARelayoutHasReplacedGetsNoNewSubfile) {
  const Cluster cluster(2);
  write_at(*cluster.open(cluster.create("f", tens)), 0, noise(5, 1));
  const auto old =
      cluster.open(cluster.client().open("f", {.read_only = true, .keep_if_deleted = true}));
  relayout(cluster.shared_client(), "f", {}, [](int64_t, int64_t) {});
  EXPECT_EQ(error_of([&] { write_at(*old, 10, noise(5, 1)); }).code(), Code::stale);
  EXPECT_EQ(cluster.subfiles_on_disk(), 1);
}

TEST(FirstUse, ADeletedFileThatIsKeptGrowsAndGoesWhole) {
  const Cluster cluster(3);
  auto file = cluster.open(
      cluster.client().open("f", {.create = true, .striping = tens, .keep_if_deleted = true}));
  cluster.client().remove_file("f");
  write_at(*file, 0, noise(30, 1));
  EXPECT_TRUE(contents(*cluster.open(file->ticket())) == noise(30, 1));
  file.reset();
  EXPECT_EQ(cluster.subfiles_on_disk(), 0);
}

TEST(FirstUse, AListingGetsAllSizesWithOneRequestToEachServer) {
  Cluster cluster(3);
  for (int size = 0; size < 40; ++size)
    write_at(*cluster.open(cluster.create(fmt::format("{:02}", size), tens)), 0, noise(size, 1));
  cluster.client().make_link("link", "00");
  const int64_t before = cluster.counter("requests");
  const std::vector<ListedEntry> page = list_page_with_sizes(cluster.client(), "/", "");
  // Two at the manager, and perhaps one from each server that settles its subfiles.
  EXPECT_LE(cluster.counter("requests") - before, 3 + 2 + 3 + 1);
  ASSERT_EQ(page.size(), 41);
  for (const auto& [name, listed, complete] : page) {
    const Attributes alone = cluster.client().stat(name, Follow::no);
    EXPECT_TRUE(complete);
    EXPECT_EQ(std::tie(listed.size, listed.modified_ns, listed.stored_bytes),
              std::tie(alone.size, alone.modified_ns, alone.stored_bytes));
  }
  cluster.stop_server(2);
  const std::vector<ListedEntry> rest = list_page_with_sizes(cluster.client(), "/", "19");
  EXPECT_EQ(std::pair(rest.at(0).complete, rest.at(1).complete), std::pair(true, false));
}

}  // namespace
}  // namespace clf::test

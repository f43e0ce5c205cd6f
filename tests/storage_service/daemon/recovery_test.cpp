// Daemons that are restarted, replies that are lost, and requests that come too late.
#include <gmock/gmock.h>
#include <sys/resource.h>

#include <csignal>
#include <filesystem>
#include <future>

#include "storage_service/client/relayout.hpp"
#include "tests/storage_service/cluster.hpp"
#include "tests/storage_service/relay.hpp"

namespace clf::test {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

constexpr int timeout = 60;
constexpr int long_reconnect = 60;

void restart_server(Cluster& cluster, int index) {
  cluster.stop_server(index);
  cluster.start_server(index);
}

// A second client, whose way to the manager leads through a relay.
struct RelayedClient {
  explicit RelayedClient(const Cluster& cluster)
      : config(read_config(config_path_in(cluster.data()))), relay(config.manager) {
    config.manager = relay.address();
    write_config(config_path_in(folder.path()), config);
    fs::copy(cluster.data() + "/clf.key", folder.path());
    client = std::make_shared<Client>(config_path_in(folder.path()));
    client->look_up("/");
  }

  harness::Scratch folder;
  Config config;
  Relay relay;
  std::shared_ptr<Client> client;
};

// A file with one subfile, whose first connection to the server leads through a relay.
struct RelayedFile {
  RelayedFile(const Cluster& cluster, Ticket ticket) : relay(ticket.servers[0].address) {
    ticket.servers[0].address = relay.address();
    file = cluster.open(ticket, {.transport = Transport::tcp});
    file->set_modified(0);
  }

  Relay relay;
  std::unique_ptr<File> file;
};

TEST(Recovery, ACallWaitsForEachKindOfDaemonAndResendsItsView) {
  Cluster cluster(2, timeout, long_reconnect);
  const auto file = cluster.open(cluster.create("f", {.unit = 64}));
  const View view = file->make_view(0, FallsSet::segment(0, 1), 2);
  const Bytes data = noise(3000, 1);
  const auto write_third = [&](int64_t third) {
    file->write(view, third * 1000, Memory::contiguous(&data[third * 1000], 1000));
    file->sync();
  };
  write_third(0);
  cluster.stop_server(1);
  auto waiting = std::async(std::launch::async, write_third, 1);
  cluster.start_server(1);
  waiting.get();
  cluster.stop_manager();
  waiting = std::async(std::launch::async, write_third, 2);
  cluster.start_manager();
  waiting.get();
  cluster.create("the servers have joined again");

  Bytes found(data.size());
  EXPECT_EQ(file->read(view, 0, Memory::contiguous(found.data(), std::ssize(found))), 3000);
  EXPECT_TRUE(found == data);
}

TEST(Recovery, PastTheDeadlineTheCallNamesTheServer) {
  Cluster cluster(2, timeout, 1);
  const auto file = cluster.create_on_all("f");
  cluster.stop_server(1);
  EXPECT_THAT(
      error_of([&] { file->size(); }).what(),
      AllOf(HasSubstr("clf:/f"), HasSubstr("I/O server 1"), HasSubstr("tried again for 1 s")));
}

TEST(Recovery, AnOldPortThatAnotherServerHasTakenIsNotUsed) {
  const Cluster cluster(2);
  cluster.create_on_all("f");
  Ticket ticket = cluster.client().open("f", {});
  std::swap(ticket.servers[0].address, ticket.servers[1].address);
  EXPECT_THAT(error_of([&] {
                File(std::make_shared<Client>(config_path_in(cluster.data())), ticket, {}).size();
              }).what(),
              HasSubstr("another daemon"));
}

TEST(Recovery, AChangeOfNamesWhoseReplyIsLostIsMadeOnce) {
  const Cluster cluster(1, timeout, long_reconnect);
  Client& other = cluster.client();
  RelayedClient relayed(cluster);
  Client& client = *relayed.client;

  relayed.relay.lose_next_reply();
  const Ticket ticket = client.open("a", {.create = true, .exclusive = true});
  EXPECT_TRUE(ticket.created);

  uint64_t later = 0;
  relayed.relay.lose_next_reply([&] { later = cluster.create("a").attributes.id; });
  client.rename("a", "b");
  EXPECT_EQ(other.look_up("b").id, ticket.attributes.id);
  EXPECT_EQ(other.look_up("a").id, later);

  relayed.relay.lose_next_reply([&] { later = cluster.create("a").attributes.id; });
  client.remove_file("a");
  EXPECT_EQ(other.look_up("a").id, later);

  relayed.relay.lose_next_reply([&] { other.change("a", {.mode = 0600}); });
  client.change("a", {.mode = 0444});
  EXPECT_EQ(other.look_up("a").mode, 0600U);

  relayed.relay.lose_next_reply();
  client.make_directory("d", 0755, false);
  relayed.relay.lose_next_reply();
  client.make_link("l", "d");
  EXPECT_EQ(other.list("/").size(), 4U);
}

TEST(Recovery, ARenameThatComesLateIsNotMadeAgain) {
  const Cluster cluster(1, timeout, long_reconnect);
  RelayedClient relayed(cluster);
  const uint64_t first = cluster.create("a").attributes.id;
  relayed.relay.delay_next_request();
  relayed.client->rename("a", "b");
  cluster.create("a");
  relayed.relay.deliver_late();
  EXPECT_EQ(cluster.client().look_up("b").id, first);
}

TEST(Recovery, AWriteThatComesLateDoesNotLandOnALaterOne) {
  const Cluster cluster(1, timeout, long_reconnect);
  RelayedFile relayed(cluster, cluster.create("f"));
  relayed.relay.delay_next_request();
  write_at(*relayed.file, 0, noise(100, 1));
  const Bytes later = noise(100, 2);
  write_at(*relayed.file, 0, later);
  relayed.relay.deliver_late();
  EXPECT_TRUE(contents(*relayed.file) == later);
}

TEST(Recovery, ASharedPointerStepsOnceAndOutlastsItsServer) {
  Cluster cluster(1, timeout, long_reconnect);
  const Ticket ticket = cluster.create("f");
  const SharedPointer pointer{.group = 7, .start = 100};
  RelayedFile relayed(cluster, ticket);
  std::unique_ptr<File> other;
  relayed.relay.lose_next_reply([&] {
    restart_server(cluster, 0);
    other = cluster.open(ticket);
    EXPECT_EQ(other->advance(pointer, 5), 110);
    restart_server(cluster, 0);
  });
  EXPECT_EQ(relayed.file->advance(pointer, 10), 100);
  EXPECT_EQ(other->advance(pointer, 0), 115);
  cluster.client().remove_file("f");
  EXPECT_TRUE(fs::is_empty(cluster.data() + "/io-0/pointers"));
}

TEST(Recovery, ATruncationWhoseReplyIsLostDoesNotRemoveALaterWrite) {
  const Cluster cluster(2, timeout, long_reconnect);
  const Ticket ticket = cluster.create("f", {.unit = 10});
  const auto other = cluster.open(ticket);
  write_at(*other, 0, noise(100, 1));
  RelayedClient relayed(cluster);
  const Bytes later = noise(50, 2);
  File file(relayed.client, cluster.client().open("f", {}), {});
  relayed.relay.lose_next_reply([&] { write_at(*other, 0, later); });
  file.resize(15);
  EXPECT_TRUE(contents(*other) == later);
}

TEST(Recovery, AGrowthWhoseReplyIsLostDoesNotRemoveALaterWrite) {
  Cluster cluster(1, timeout, long_reconnect);
  const Ticket ticket = cluster.create("f");
  const auto other = cluster.open(ticket);
  RelayedFile relayed(cluster, ticket);
  std::once_flag asked_for_the_size;
  cluster.on_disk_call([&](const std::string&, const std::string&) {
    std::call_once(asked_for_the_size, [&] {
      relayed.relay.lose_next_reply([&] {
        EXPECT_EQ(other->size(), 1000);
        write_at(*other, 2000, noise(8, 1));
      });
    });
  });
  relayed.file->resize(1000);
  cluster.on_disk_call({});
  EXPECT_EQ(other->size(), 2008);
}

TEST(Recovery, ATruncationThatWaitsForALockKeepsNoServerFromRestarting) {
  Cluster cluster(2, timeout, long_reconnect);
  const Ticket ticket = cluster.create("f", {.factor = 1, .first = 0});
  const auto holder = cluster.open(ticket);
  write_at(*holder, 0, noise(100, 1));
  const auto lock = holder->lock(0, 10);
  const auto other = cluster.open(ticket);
  const int64_t before = cluster.counter("requests");
  auto truncation = std::async(std::launch::async, [&] { other->resize(5); });
  // The client asks for the size, and the manager for the lock.
  while (cluster.counter("requests") < before + 2) std::this_thread::yield();
  restart_server(cluster, 1);
  holder->unlock(*lock);
  truncation.get();
  EXPECT_EQ(holder->size(), 5);
}

TEST(Recovery, ATruncationThatOneServerMissesIsFinishedBeforeAnythingElse) {
  Cluster cluster(2, timeout, long_reconnect);
  const auto file = cluster.open(cluster.create("f", {.unit = 10}));
  Bytes model = noise(100, 1);
  write_at(*file, 0, model);
  cluster.on_disk_call([](const std::string& call, const std::string& path) {
    if (call == "resize" && path.find("io-1") != std::string::npos) throw system_error(call, EIO);
  });
  EXPECT_EQ(error_of([&] { file->resize(15); }).code(), Code::io);
  cluster.stop();
  cluster.on_disk_call({});
  cluster.start();
  model.resize(15);
  EXPECT_TRUE(contents(*file) == model);

  model = noise(100, 2);
  write_at(*file, 0, model);
  cluster.stop();
  cluster.start();
  EXPECT_TRUE(contents(*file) == model);
}

TEST(Recovery, ATruncationThatCannotReachAllServersChangesNothing) {
  Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.unit = 10}));
  const Bytes data = noise(100, 1);
  write_at(*file, 0, data);
  cluster.stop_server(1);
  EXPECT_THAT(error_of([&] { file->resize(0); }).what(), HasSubstr("I/O server 1"));
  cluster.start_server(1);
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Recovery, ASizeThatTheDiskRefusesLeavesTheFileUsableAlsoAfterAnOutage) {
  Cluster cluster(1);
  const auto file = cluster.open(cluster.create("f"));
  const Bytes data = noise(100, 1);
  write_at(*file, 0, data);
  cluster.stop_server(0);
  EXPECT_EQ(error_of([&] { write_at(*file, 0, data); }).code(), Code::unreachable);
  cluster.start_server(0);
  cluster.on_disk_call([](const std::string& call, const std::string&) {
    if (call == "resize") throw system_error(call, EFBIG);
  });
  error_of([&] { file->resize(max_file_size); });
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Recovery, AShorterSizeThatASubfileCannotGrowToChangesNothing) {
  constexpr int64_t unit = 64 << 20;
  const Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.unit = unit}));
  write_at(*file, 0, noise(1, 1));
  write_at(*file, unit, noise(100, 1));
  const auto usual_handler = std::signal(SIGXFSZ, SIG_IGN);
  rlimit usual{};
  ::getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit lower{unit / 2, usual.rlim_max};
  ::setrlimit(RLIMIT_FSIZE, &lower);
  EXPECT_EQ(error_of([&] { file->resize(unit + 50); }).code(), Code::overflow);
  EXPECT_EQ(file->size(), unit + 100);
  ::setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, usual_handler);
}

TEST(Recovery, AFailedPreallocationLeavesTheSizeAndTheSpaceAsTheyWere) {
  constexpr int64_t mib = 1 << 20;
  Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.first = 0}));
  file->preallocate(16 * mib);
  const auto expect_refusal = [&](int64_t size) {
    error_of([&] { file->preallocate(size); });
    EXPECT_EQ(file->size(), 16 * mib);
    EXPECT_EQ(file->stat().stored_bytes / mib, 16);
  };
  expect_refusal(int64_t{1} << 60);
  for (const char* server : {"io-0", "io-1"}) {
    cluster.on_disk_call([=](const std::string& call, const std::string& path) {
      if (call == "allocate" && path.find(server) != std::string::npos)
        throw system_error(call, ENOSPC);
    });
    expect_refusal(32 * mib);
  }
}

TEST(Recovery, APreallocationKeepsItsSpaceWhenAnotherClientsIsTakenBack) {
  constexpr int64_t mib = 1 << 20;
  Cluster cluster(2);
  const auto file = cluster.open(cluster.create("f", {.first = 0}));
  const auto trim_the_first = [&] {
    for (const auto& each : std::filesystem::directory_iterator(cluster.data() + "/io-0/subfiles"))
      std::filesystem::resize_file(each, each.file_size());
  };
  // The last subfile grows first, when all have reserved their space.
  cluster.on_disk_call([&](const std::string& call, const std::string& path) {
    if (call == "resize" && path.find("io-1") != std::string::npos) trim_the_first();
  });
  file->preallocate(16 * mib);
  EXPECT_EQ(file->stat().stored_bytes / mib, 16);
}

TEST(Recovery, AWriteUnderALostLockFailsButOtherServersMayRestart) {
  Cluster cluster(2, timeout, long_reconnect);
  const auto file = cluster.open(cluster.create("f", {.unit = 10, .first = 0}));
  const Bytes data = noise(20, 1);
  const auto lock = file->lock(0, 10);
  restart_server(cluster, 1);
  write_at(*file, 0, data);
  restart_server(cluster, 0);
  EXPECT_THAT(error_of([&] { write_at(*file, 0, noise(10, 2)); }).what(),
              HasSubstr("lock was lost"));
  error_of([&] { file->unlock(*lock); });
  EXPECT_TRUE(contents(*file) == data);
}

TEST(Recovery, AfterAHostRestartsWritersFailAndReadersGoOn) {
  Cluster cluster(1, timeout, long_reconnect);
  const Ticket ticket = cluster.create("f");
  const auto writer = cluster.open(ticket);
  const auto reader = cluster.open(ticket, {.writable = false});
  const Bytes data = noise(100, 1);
  write_at(*writer, 0, data);
  cluster.next_boot();
  restart_server(cluster, 0);
  EXPECT_THAT(error_of([&] { writer->sync(); }).what(), HasSubstr("I/O server 0 has restarted"));
  EXPECT_EQ(error_of([&] { contents(*writer); }).code(), Code::io);
  EXPECT_TRUE(contents(*reader) == data);
  EXPECT_EQ(error_of([&] { reader->sync(); }).code(), Code::io);

  const auto again = cluster.open(cluster.client().open("f", {}));
  cluster.stop_manager();
  cluster.start_manager();
  again->sync();
  EXPECT_THAT(error_of([&] { cluster.client().sync_names(); }).what(), HasSubstr("may be lost"));
  cluster.client().sync_names();

  cluster.client().rename("f", "g");
  cluster.client().make_link("f", "f");
  EXPECT_THAT(error_of([&] { again->sync(); }).what(), HasSubstr("may be lost"));
}

TEST(Recovery, AWriterThatTheManagerHasForgottenIsNotLostToARelayout) {
  Cluster cluster(2, timeout, long_reconnect);
  const auto file = cluster.open(cluster.create("f"));
  write_at(*file, 0, noise(100, 1));
  cluster.stop();
  cluster.start();
  const Bytes later = noise(200, 2);
  const Error error = error_of([&] {
    relayout(cluster.shared_client(), "f", {{.unit = 10}},
             [&](int64_t, int64_t) { write_at(*file, 0, later); });
  });
  EXPECT_EQ(error.code(), Code::busy);
  EXPECT_TRUE(contents(*cluster.open(cluster.client().open("f", {}))) == later);
}

TEST(Recovery, AWriterThatIsBackInTouchKeepsARelayoutFromStarting) {
  Cluster cluster(2, timeout, long_reconnect);
  const auto file = cluster.open(cluster.create("f"));
  cluster.stop();
  cluster.start();
  write_at(*file, 0, noise(100, 1));
  const auto other = std::make_shared<Client>(config_path_in(cluster.data()));
  EXPECT_THAT(error_of([&] { relayout(other, "f", {}, [](int64_t, int64_t) {}); }).what(),
              HasSubstr("is open for writing"));
}

TEST(Recovery, ASyncDoesNotVouchForAModeOrNameThatAPowerCutMayHaveUndone) {
  for (const bool rename : {false, true}) {
    Cluster cluster(1, timeout, long_reconnect);
    const auto file = cluster.open(cluster.create("f"));
    file->sync();
    if (rename) {
      cluster.client().rename("f", "g");
      // As the power cut would.
      Client(config_path_in(cluster.data())).rename("g", "f");
    } else {
      cluster.client().change("f", {.mode = 0600});
    }
    cluster.next_boot();
    cluster.stop_manager();
    cluster.start_manager();
    EXPECT_THAT(error_of([&] { file->sync(); }).what(), HasSubstr("may be lost"));
    cluster.open(cluster.client().open("f", {}))->sync();
  }
}

// Without a server's boot, a sync could not tell that its host has restarted.
TEST(Recovery, ARepeatedChangeOfLayoutGivesAWriterNoTicketThatLacksAServer) {
  Cluster cluster(1);
  RelayedClient relayed(cluster);
  const Ticket ticket = relayed.client->open("f", {.create = true});
  relayed.relay.lose_next_reply([&] {
    cluster.stop_server(0);
    while (!cluster.client().members()[0].address.empty()) std::this_thread::yield();
  });
  EXPECT_THAT(error_of([&] { relayed.client->replace_unwritten(ticket, {{.unit = 10}}); }).what(),
              HasSubstr("I/O server 0 is not running"));
}

TEST(Directories, OneThatIsMissingSwappedOrForeignIsRefused) {
  Cluster cluster(2);
  const Bytes data = noise(100, 1);
  write_at(*cluster.open(cluster.create("f", {.unit = 10})), 0, data);
  cluster.stop_server(0);
  cluster.stop_server(1);
  const std::string folder = cluster.data() + "/io-0";
  fs::rename(folder, cluster.data() + "/aside");
  const auto refusal = [&] {
    std::string text = error_of([&] { cluster.start_server(0); }).what();
    fs::remove_all(folder);
    return text;
  };
  EXPECT_THAT(refusal(), HasSubstr("I/O server 0 is empty or missing"));
  fs::copy(cluster.data() + "/io-1", folder, fs::copy_options::recursive);
  EXPECT_THAT(refusal(), HasSubstr("is that of I/O server 1"));
  const Cluster foreign(1);
  foreign.create_on_all("g");
  fs::copy(foreign.data() + "/io-0", folder, fs::copy_options::recursive);
  EXPECT_THAT(refusal(), HasSubstr("another instance"));

  fs::rename(cluster.data() + "/aside", folder);
  cluster.start_server(0);
  cluster.start_server(1);
  EXPECT_TRUE(contents(*cluster.open(cluster.client().open("f", {}))) == data);
}

}  // namespace
}  // namespace clf::test

// Files that are open under a mount while other clients change them, or the manager restarts.
#include <sys/mman.h>

#include <csignal>
#include <thread>

#include "tests/tools/mount/shared_mount.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using testing::HasSubstr;

TEST_F(SharedMount, CachedPagesMappingsAndSizesFollowASyncOrClose) {
  write_file(path, "0000");
  const Descriptor reader = open_file(path, O_RDONLY);
  void* mapping = ::mmap(nullptr, 4, PROT_READ, MAP_SHARED, reader.get(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  const auto expect_seen = [&](const std::string& bytes) {
    EXPECT_EQ(std::string_view(static_cast<char*>(mapping), 2), bytes.substr(0, 2));
    EXPECT_EQ(size_of(reader), std::ssize(bytes));
    ::lseek(reader.get(), 0, SEEK_SET);
    EXPECT_EQ(read_from(reader, 100), bytes);
  };
  expect_seen("0000");

  auto writer = open_directly();
  write_to(*writer, 0, "synced");
  writer->sync();
  expect_seen("synced");
  write_to(*writer, 0, "closed");
  writer.reset();
  expect_seen("closed");
  open_directly()->resize(3);
  expect_seen("clo");
  write_to(open_file(second_mount() + "/file", O_WRONLY), "mounted");
  expect_seen("mounted");
  ::munmap(mapping, 4);
}

// The mount itself holds a file open for a moment when it reloads it.
TEST_F(SharedMount, UnmountingWaitsForAFileThatIsAboutToBeClosed) {
  EXPECT_THAT(
      run({"bash", "-ec", R"sh(exec 3>"$1/file"; sleep 0.2 & exec 3>&-; "$0" unmount "$1")sh",
           built("bin/clf"), second_mount()}),
      succeeds());
}

TEST_F(SharedMount, WhatWasReadAheadGivesWayToASyncAndToTime) {
  write_file(path, std::string(8 * mib, 'a'));
  const Descriptor reader = open_file(path, O_RDONLY);
  const auto writer = open_directly();
  constexpr size_t step = mib / 2;
  for (const bool sync : {true, false}) {
    for (int i = 0; i < 5; ++i) read_from(reader, step);
    write_to(*writer, ::lseek(reader.get(), 0, SEEK_CUR), "b");
    sync ? writer->sync() : std::this_thread::sleep_for(1100ms);
    EXPECT_EQ(read_from(reader, step).substr(0, 2), "ba");
  }
}

TEST_F(SharedMount, AppendsThroughTwoMountsOverwriteNothing) {
  constexpr int records = 200;
  write_file(path, "");
  const auto append = [](const std::string& name, std::string_view record) {
    const Descriptor file = open_file(name, O_WRONLY | O_APPEND);
    for (int i = 0; i < records; ++i) write_to(file, record);
  };
  {
    const std::jthread other(append, second_mount() + "/file", "b");
    append(path, "a");
  }
  const std::string found = read_file(path);
  EXPECT_EQ(std::ranges::count(found, 'a'), records);
  EXPECT_EQ(std::ranges::count(found, 'b'), records);
}

TEST_F(SharedMount, AWriterBesideAnotherMountIsWarnedAboutLocks) {
  write_file(path, "");
  const Descriptor reader = open_file(path, O_RDONLY);
  const Descriptor writer = open_file(second_mount() + "/file", O_WRONLY);
  EXPECT_THAT(mount_log(), HasSubstr("locks do not reach"));
}

TEST_F(SharedMount, OpenFilesKeepTheirDataWhenTheManagerRestarts) {
  for (const bool killed : {true, false}) {
    write_file(path, "deleted before");
    write_file(root + "/second", "deleted after");
    {
      const Descriptor first = open_file(path, O_RDONLY);
      const Descriptor second = open_file(root + "/second", O_RDONLY);
      fs::remove(path);
      killed ? Service::kill(service.daemons().front()) : service.stop();
      service.start();
      ASSERT_THAT(service.clf({"rm", "/second"}), succeeds());
      EXPECT_EQ(read_from(first, 100), "deleted before");
      EXPECT_EQ(read_from(second, 100), "deleted after");
    }
    EXPECT_TRUE(eventually([&] { return no_subfiles(); }));
  }
}

TEST_F(SharedMount, AnIdleWriterKeepsARelayoutFromStartingAfterTheManagerRestarts) {
  const Descriptor file = open_file(path, O_CREAT | O_WRONLY);
  Service::kill(service.daemons().front());
  service.start();
  EXPECT_THAT(relayout(), fails_with("for writing"));
  write_to(file, "kept");
  EXPECT_EQ(read_file(path), "kept");
}

TEST_F(SharedMount, AReaderDoesNotKeepTheHoldOfAWriterThatHasClosed) {
  Descriptor writer = open_file(path, O_CREAT | O_WRONLY);
  const Descriptor reader = open_file(path, O_RDONLY);
  writer = Descriptor();
  // The kernel reports the last close in the background.
  ASSERT_TRUE(eventually([&] { return service.counter("open_files") == 1; }));
  EXPECT_THAT(relayout(), succeeds());
}

TEST_F(SharedMount, ADeletedFileThatIsOpenedAgainOutlastsTheFirstDescriptor) {
  write_file(path, "kept");
  Descriptor first = open_file(path, O_RDONLY);
  fs::remove(path);
  const Descriptor second = open_file(fmt::format("/proc/self/fd/{}", first.get()), O_RDONLY);
  first = Descriptor();
  ASSERT_TRUE(eventually([&] { return service.counter("open_files") == 1; }));
  EXPECT_EQ(read_from(second, 100), "kept");
}

TEST_F(SharedMount, AMountThatHangsOrDiesHoldsUpWritersAndSpaceOnlyForAWhile) {
  ASSERT_THAT(service.clf({"unmount", root}), succeeds());
  const auto process = mount_in_foreground();
  write_file(path, "old");
  const Descriptor reader = open_file(path, O_RDONLY);
  ::kill(process->pid(), SIGSTOP);
  open_directly()->sync();
  client->remove_file("/file");
  EXPECT_FALSE(no_subfiles());
  ::kill(process->pid(), SIGKILL);
  EXPECT_TRUE(eventually([&] { return service.counter("open_files") == 0 && no_subfiles(); }));
}

TEST_F(SharedMount, AProcessInsideAReplacedDirectoryLeavesTheNewOneAlone) {
  fs::create_directory(root + "/d");
  const Descriptor inside = open_file(root + "/d", O_DIRECTORY);
  ASSERT_GE(size_of(inside), 0);  // The kernel trusts the directory for a second from now.
  client->rename("/d", "/old");
  client->make_directory("/d", 0755, false);
  client->open("/d/theirs", {.create = true});
  EXPECT_EQ(::unlinkat(inside.get(), "theirs", 0), -1);
  EXPECT_EQ(::mkdirat(inside.get(), "ours", 0755), -1);
  EXPECT_THAT(shell(R"(ls "$M/d")"), prints("theirs\n"));
}

TEST_F(SharedMount, AWriteReplacesAModificationTimeInTheFuture) {
  write_file(path, "old");
  const auto future = fs::file_time_type::clock::now() + 24h;
  fs::last_write_time(path, future);
  EXPECT_EQ(fs::last_write_time(path), future);
  write_to(open_file(path, O_WRONLY), "new");
  EXPECT_LT(fs::last_write_time(path), future - 23h);
}

}  // namespace
}  // namespace clf::harness

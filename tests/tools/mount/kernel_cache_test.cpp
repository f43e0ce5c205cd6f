// What the kernel keeps of an open file, its size and its pages, after another client's change.
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <csignal>
#include <span>

#include "tests/tools/mount/shared_mount.hpp"

namespace clf::harness {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr size_t page = 4096;

// A file that is open and mapped, and holds "AAAA".
class MappedFile : public SharedMount {
 protected:
  void SetUp() override {
    SharedMount::SetUp();
    if (IsSkipped()) return;
    file = open_file(path, O_CREAT | O_RDWR);
    write_to(file, "AAAA");
    mapping = static_cast<char*>(
        ::mmap(nullptr, 2 * page, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0));
    ASSERT_NE(mapping, MAP_FAILED);
    ASSERT_EQ(mapping[0], 'A');
  }

  void TearDown() override {
    if (mapping != nullptr) ::munmap(mapping, 2 * page);
    SharedMount::TearDown();
  }

  Descriptor file;
  char* mapping = nullptr;
};

TEST_F(MappedFile, AStoreBeyondTheOldEndIsKept) {
  write_to(*open_directly(), 4, "BBBB");
  mapping[6] = 'x';
  ASSERT_EQ(::msync(mapping, page, MS_SYNC), 0);
  EXPECT_EQ(read_file(path), "AAAABBxB");
  EXPECT_THAT(mount_log(), Not(HasSubstr("warning")));
}

TEST_F(MappedFile, ATimeThatAnotherClientSetsShowsAtOnce) {
  struct stat status {};
  ASSERT_EQ(::fstat(file.get(), &status), 0);
  client->change("/file", {.modified_ns = 7'000'000'000});
  ASSERT_EQ(::fstat(file.get(), &status), 0);
  EXPECT_EQ(status.st_mtime, 7);
}

TEST_F(MappedFile, CallsThatDoNotAskForTheSizeHaveTheNewOne) {
  write_to(*open_directly(), 4, "BBBB");
  off_t offset = 0;
  const Descriptor copy = open_file(scratch / "copy", O_CREAT | O_WRONLY);
  EXPECT_EQ(::sendfile(copy.get(), file.get(), &offset, 100), 8);

  write_to(*open_directly(), 8, "CC");
  std::string bytes = "DD";
  const iovec piece{bytes.data(), bytes.size()};
  ASSERT_EQ(::pwritev2(file.get(), &piece, 1, 0, RWF_APPEND), 2);

  write_to(*open_directly(), 12, "EE");
  ASSERT_EQ(::fcntl(file.get(), F_SETFL, O_APPEND), 0);
  write_to(file, "FF");
  EXPECT_EQ(::lseek(file.get(), 0, SEEK_CUR), 16);
  EXPECT_EQ(read_file(path), "AAAABBBBCCDDEEFF");
}

TEST_F(MappedFile, ItFollowsChangesAfterItHasLostItsName) {
  const auto writer = open_directly();
  client->rename("/file", "/moved");
  write_to(*writer, 0, "moved");
  writer->sync();
  EXPECT_EQ(std::string_view(mapping), "moved");
  write_to(*writer, page, "far");
  writer->sync();
  struct statx status {};
  ASSERT_EQ(::statx(file.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &status), 0);
  ASSERT_EQ(status.stx_size, page + 3);
  EXPECT_EQ(std::string_view(mapping + page), "far");
}

TEST_F(MappedFile, ItFollowsChangesThatLeaveSizeAndTimeAlone) {
  const auto writer = open_directly();
  for (const char* bytes : {"BBBB", "CCCC"}) {
    write_to(*writer, 0, bytes);
    writer->set_modified(1);
    writer->sync();
    EXPECT_EQ(std::string_view(mapping), bytes);
  }
}

TEST_F(MappedFile, ItsPagesFollowChangesAfterALazyUnmount) {
  ASSERT_THAT(service.clf({"unmount", "--lazy", root}), succeeds());
  write_to(*open_directly(), 0, "BBBB");
  EXPECT_EQ(std::string_view(mapping), "BBBB");
}

TEST_F(MappedFile, ADirtyPageSparesWhatWasWrittenBeyondItsEnd) {
  mapping[0] = 'y';
  write_to(*open_directly(), 4, "BBBB");
  EXPECT_EQ(read_file(path), "yAAABBBB");
}

TEST_F(MappedFile, ADirtyPageThatMeetsAnotherClientsChangeIsWarnedOf) {
  mapping[0] = 'y';
  write_to(*open_directly(), 2, "BB");
  EXPECT_THAT(mount_log(), HasSubstr("shared mapping"));
}

TEST_F(SharedMount, AMountThatIsKilledWhileAPageIsBeingReadLeavesNobodyWaiting) {
  ASSERT_THAT(service.clf({"unmount", root}), succeeds());
  const auto process = mount_in_foreground();
  write_file(path, "old");
  const Descriptor file = open_file(path, O_RDONLY);
  const std::vector<Daemon> daemons = service.daemons();
  const auto signal_servers = [&](int signal) {
    for (const Daemon& daemon : std::span(daemons).subspan(1)) ::kill(daemon.pid, signal);
  };
  auto writer = open_directly();
  signal_servers(SIGSTOP);
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_WILLNEED);  // Locks the page until it is read.
  writer.reset();
  ::kill(process->pid(), SIGKILL);
  signal_servers(SIGCONT);
  const std::string threads = fmt::format("/proc/{}/task", process->pid());
  EXPECT_TRUE(eventually(
      [&] { return std::ranges::distance(std::filesystem::directory_iterator(threads)) == 1; }));
  ::umount2(root.c_str(), MNT_FORCE);
}

}  // namespace
}  // namespace clf::harness

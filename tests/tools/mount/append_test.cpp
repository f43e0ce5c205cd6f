// Appends through a mount, beside other mounts and across restarts of the I/O servers.
#include <sys/uio.h>

#include <cstring>
#include <thread>

#include "tests/tools/mount/shared_mount.hpp"

namespace clf::harness {
namespace {

using Appends = SharedMount;

TEST_F(Appends, AWriteThatAsksNotToAppendKeepsItsOffset) {
  constexpr int no_append = 0x20;  // RWF_NOAPPEND, since Linux 6.9.
  write_file(path, "AAAA");
  const Descriptor file = open_file(path, O_WRONLY | O_APPEND);
  std::string bytes = "BB";
  const iovec piece{bytes.data(), bytes.size()};
  if (::pwritev2(file.get(), &piece, 1, 0, no_append) < 0 && errno == EOPNOTSUPP)
    GTEST_SKIP() << "this kernel lacks RWF_NOAPPEND";
  ASSERT_EQ(::pwritev2(file.get(), &piece, 1, 5, no_append), 2);
  write_to(file, "CC");
  EXPECT_EQ(read_file(path), std::string("BBAA\0BBCC", 9));
}

TEST_F(Appends, TheyFollowATruncationThatIsNotAnnouncedYet) {
  write_file(path, "AAAA");
  const Descriptor file = open_file(path, O_WRONLY | O_APPEND);
  const auto other = open_directly();
  other->resize(1);
  ASSERT_EQ(read_file(path), "A");
  write_to(*other, 1, "B");
  write_to(file, "C");
  EXPECT_EQ(read_file(path), "ABC");
}

TEST_F(Appends, TwoMountsTearNoRecordOfAFileThatUsesThePageCache) {
  if (::strverscmp(read_file("/proc/sys/kernel/osrelease").c_str(), "6.19") < 0)
    GTEST_SKIP() << "before Linux 6.19 such appends are split at pages";
  write_file(path, "");
  const auto append = [](const std::string& name, char letter) {
    const Descriptor reader = open_file(name, O_RDONLY);
    const Descriptor file = open_file(name, O_WRONLY | O_APPEND);
    for (int i = 0; i < 300; ++i) write_to(file, std::string(1000, letter));
  };
  {
    const std::jthread other(append, second_mount() + "/file", 'b');
    append(path, 'a');
  }
  const std::string found = read_file(path);
  ASSERT_EQ(found.size(), 600'000);
  for (size_t at = 0; at < found.size(); at += 1000)
    ASSERT_GE(found.find_first_not_of(found[at], at), at + 1000);
}

TEST_F(Appends, EachLandsOnceWhileServersAreRestarted) {
  ASSERT_THAT(service.clf({"unmount", root}), succeeds());
  ASSERT_THAT(shell("sed -i 's/^reconnect.*/reconnect = 60/' data/clf.conf"), succeeds());
  mount(root);
  const Descriptor file = open_file(path, O_CREAT | O_WRONLY | O_APPEND);
  std::string expected;
  {
    const std::jthread appender([&](const std::stop_token& stop) {
      for (int i = 0; !stop.stop_requested(); ++i) {
        const std::string record = fmt::format("{:99}\n", i);
        write_to(file, record);
        expected += record;
      }
    });
    for (int round = 0; round < 9; ++round) {
      Service::kill(service.daemons().at(1 + round % 3));
      service.start();
    }
  }
  EXPECT_TRUE(read_file(path) == expected) << mount_log();
}

}  // namespace
}  // namespace clf::harness

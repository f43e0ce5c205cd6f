#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::ContainsRegex;

// Commands run in a local directory of their own, which starts with the file "a".
struct FileCommands : testing::Test {
  FileCommands() { write_file(local / "a", "first"); }

  Outcome clf(const std::vector<std::string>& arguments) const {
    return service.clf(arguments, {.directory = local.path()});
  }
  Outcome contents(const std::string& path) const { return clf({"cp", path, "/dev/stdout"}); }
  Outcome local_names() const { return run({"ls", "-A", local.path()}); }

  Service service{{.servers = 3, .settings = "timeout = 20"}};
  Scratch local;
};

TEST_F(FileCommands, CopiesInWithinAndOutKeepEveryByte) {
  std::string data((17 << 20) + 3, '\0');
  std::ranges::generate(data, [random = std::minstd_rand(1)]() mutable { return random(); });
  for (const size_t size : {data.size(), size_t{8} << 20, size_t{1}, size_t{0}}) {
    write_file(local / "a", data.substr(0, size));
    ASSERT_THAT(clf({"cp", "a", "clf:/x"}), succeeds());
    ASSERT_THAT(clf({"cp", "clf:/x", "clf:y"}), succeeds());
    ASSERT_THAT(clf({"cp", "clf:/y", "b"}), succeeds());
    EXPECT_TRUE(read_file(local / "b") == data.substr(0, size)) << size;
  }
  EXPECT_THAT(clf({"ls"}), prints("x\ny\n"));
  EXPECT_THAT(local_names(), prints("a\nb\n"));
}

TEST_F(FileCommands, FsckRemovesAnOrphanAndNamesAFileThatLacksData) {
  write_file(local / "a", std::string(3 << 20, 'x'));
  ASSERT_THAT(clf({"cp", "a", "clf:/x\033y"}), succeeds());
  ASSERT_THAT(clf({"fsck"}), prints("files: 1, subfiles: 3, repaired: 0, not repaired: 0\n"));
  const std::string folder = service.data_directory() + "/io-1/subfiles";
  const fs::path subfile = fs::directory_iterator(folder)->path();
  const std::string orphan = folder + "/00000000000000aa.1";
  write_file(orphan, "left over");
  const Outcome dry_run = clf({"fsck", "--dry-run", "--json"});
  EXPECT_EQ(dry_run.status, 1);
  EXPECT_THAT(dry_run.out, ContainsRegex(R"("kind": "orphan".*"repaired": false)"));
  EXPECT_THAT(clf({"fsck"}),
              prints("I/O server 1: subfile 00000000000000aa.1 belongs to no file; removed\n"
                     "files: 1, subfiles: 4, repaired: 1, not repaired: 0\n"));
  EXPECT_FALSE(fs::exists(orphan));

  fs::remove(subfile);
  const Outcome damaged = clf({"fsck"});
  EXPECT_EQ(damaged.status, 1);
  EXPECT_THAT(damaged.out, testing::StartsWith(R"("clf:/x\x1by": I/O server 1: subfile )"));
}

TEST_F(FileCommands, CopiesIntoADirectoryAndGoesOnAfterABadSource) {
  fs::create_directory(local / "out");
  write_file(local / "b", "second");
  ASSERT_THAT(clf({"mkdir", "clf:/d"}), succeeds());
  EXPECT_THAT(
      clf({"cp", "a", "absent", "out", "b", "clf:/d"}),
      testing::AllOf(fails_with("absent: No such file"), fails_with("out is a directory; use -r")));
  EXPECT_THAT(clf({"cp", "clf:/d/a", "clf:/d/b", "out/"}), succeeds());
  EXPECT_EQ(read_file(local / "out/a") + read_file(local / "out/b"), "firstsecond");
  EXPECT_THAT(clf({"cp", "a", "out/a", "clf:"}), fails_with("just copied"));
  EXPECT_THAT(clf({"cp", "a", "b", "clf:/a"}), fails_with("no such directory"));
  EXPECT_THAT(clf({"cp", "a", "clf:/e/"}), fails_with("no such directory"));
  EXPECT_THAT(clf({"cp", "a", "clf:/e/f"}), fails_with("no such directory"));
  EXPECT_THAT(clf({"cp", "a", "b"}), fails_with("is in clf"));
}

TEST_F(FileCommands, AFileCopiedOntoItselfSurvives) {
  ASSERT_THAT(clf({"cp", "a", "clf:/"}), succeeds());
  for (const char* same : {"clf:/a", "clf://./a", "clf:/"}) {
    EXPECT_THAT(clf({"cp", "clf:a", same}), fails_with("the same file"));
  }
  EXPECT_THAT(contents("clf:/a"), prints("first"));
}

TEST_F(FileCommands, CopyingOutFollowsALinkAndKeepsTheMode) {
  ASSERT_THAT(clf({"cp", "a", "clf:/a"}), succeeds());
  write_file(local / "real", "older and longer");
  fs::permissions(local / "real", fs::perms(0660));
  fs::create_symlink("real", local / "link");
  ASSERT_THAT(clf({"cp", "clf:/a", "link"}), succeeds());
  EXPECT_EQ(read_file(local / "real"), "first");
  EXPECT_EQ(fs::status(local / "real").permissions(), fs::perms(0660));
}

TEST_F(FileCommands, AnInterruptedCopyLeavesTheOldFileAndNoOther) {
  ASSERT_THAT(clf({"cp", "a", "clf:/a"}), succeeds());
  ASSERT_EQ(::mkfifo((local / "pipe").c_str(), 0600), 0);
  Process copy(
      {built("bin/clf"), "cp", "--data", service.data_directory(), local / "pipe", "clf:/a"});
  {
    std::ofstream pipe(local / "pipe");
    pipe << std::string(9 << 20, 'x') << std::flush;
    EXPECT_THAT(contents("clf:/a"), prints("first"));
    ::kill(copy.pid(), SIGINT);
  }
  EXPECT_EQ(copy.wait().status, 128 + SIGINT);
  EXPECT_THAT(contents("clf:/a"), prints("first"));
  EXPECT_THAT(clf({"ls"}), prints("a\n"));
}

TEST_F(FileCommands, AFailedCopyOutLeavesTheOldFileAndNoOther) {
  write_file(local / "big", std::string(1 << 20, 'x'));
  ASSERT_THAT(clf({"cp", "big", "clf:/big"}), succeeds());
  EXPECT_THAT(run({"sh", "-c", R"(ulimit -f 64; exec "$0" cp --data "$1" clf:/big "$2")",
                   built("bin/clf"), service.data_directory(), local / "a"}),
              fails_with("File too large"));
  EXPECT_EQ(read_file(local / "a"), "first");
  EXPECT_THAT(local_names(), prints("a\nbig\n"));
}

TEST_F(FileCommands, MakeListAndRemoveFollowTheirNamesakes) {
  EXPECT_THAT(clf({"mkdir", "clf:/d/e"}), fails_with("/d"));
  ASSERT_THAT(clf({"mkdir", "-p", "clf:/d/e", "clf:/d"}), succeeds());
  EXPECT_THAT(clf({"mkdir", "clf:/d"}), fails_with("exists"));
  fs::permissions(local / "a", fs::perms(0600));
  ASSERT_THAT(clf({"cp", "a", "clf:/d/e"}), succeeds());
  EXPECT_THAT(clf({"ls", "-l", "clf:/d/e"}),
              prints(ContainsRegex("^-rw------- +5 [-0-9 :]+ a\n$")));
  EXPECT_THAT(clf({"ls", "clf:/d", "clf:/d/e"}), prints("clf:/d:\ne\n\nclf:/d/e:\na\n"));
  EXPECT_THAT(clf({"ls", "clf:/absent"}), fails_with("absent"));

  EXPECT_THAT(clf({"rm", "clf:/absent"}), fails_with("absent"));
  EXPECT_THAT(clf({"rm", "-f", "clf:/d"}), fails_with("use -r"));
  for (const char* path : {"clf:/", "clf:", "clf:/d/.."}) {
    EXPECT_THAT(clf({"rm", "-rf", path}), fails_with("refusing"));
  }
  EXPECT_THAT(clf({"ls", "clf:/d/e/a"}), prints("clf:/d/e/a\n"));
  EXPECT_THAT(clf({"rm", "-rf", "clf:/absent", "clf:/d/"}), succeeds());
  EXPECT_THAT(clf({"ls"}), prints(""));
}

TEST_F(FileCommands, OddNamesAreKeptButNeverReachATerminalRaw) {
  const std::string longest(255, 'z');
  for (const std::string& name :
       std::vector<std::string>{"a\x1B[2J\nb", "b: é", "c\xFF\xC2\x9B", longest}) {
    ASSERT_THAT(clf({"cp", "a", "clf:/" + name}), succeeds());
    EXPECT_THAT(contents("clf:/" + name), prints("first"));
  }
  EXPECT_THAT(clf({"ls"}), prints("\"a\\x1b[2J\\nb\"\nb: é\n\"c\\xff\\x9b\"\n" + longest + "\n"));
  EXPECT_THAT(clf({"rm", "clf:/\x1B[2J"}), fails_with("\\x1b[2J"));
}

TEST_F(FileCommands, NoServiceAndAWrongKeyAreNamed) {
  write_file(service.data_directory() + "/clf.key", std::string(64, '0'));
  EXPECT_THAT(clf({"ls"}), fails_with("key"));
  service.stop();
  EXPECT_THAT(clf({"ls"}), fails_with("metadata manager"));
}

TEST_F(FileCommands, RelayoutChangesWhatStatShowsAndACopyKeepsIt) {
  ASSERT_THAT(clf({"cp", "a", "clf:/x"}), succeeds());
  EXPECT_THAT(clf({"stat", "clf:/x"}),
              prints(ContainsRegex("size +5\n +layout +striped in units of 1048576")));
  EXPECT_THAT(clf({"relayout", "--layout", "(0,0,-,1,2,2)", "clf:/x"}).err,
              ContainsRegex("no subfile has offset 1"));
  ASSERT_THAT(clf({"relayout", "--layout", "(0,0,-,1,1,4)", "clf:/x"}), succeeds());
  ASSERT_THAT(clf({"cp", "clf:/x", "clf:/y"}), succeeds());
  EXPECT_THAT(clf({"stat", "clf:/y"}),
              prints(ContainsRegex("layout +.0,0,-,1,1,4.\n +subfiles +4")));
  ASSERT_THAT(clf({"relayout", "--layout", "striped", "--striping-unit", "2", "clf:/y"}),
              succeeds());
  EXPECT_THAT(clf({"stat", "clf:/y"}), prints(ContainsRegex("striped in units of 2\n")));
  EXPECT_THAT(contents("clf:/y"), prints("first"));
}

TEST_F(FileCommands, AKillDuringRelayoutLeavesOneWholeCopy) {
  std::string data(24 << 20, '\0');
  std::ranges::generate(data, [random = std::minstd_rand(1)]() mutable { return random(); });
  write_file(local / "a", data);
  ASSERT_THAT(clf({"cp", "a", "clf:/x"}), succeeds());
  for (int round = 0; round < 8; ++round) {
    {
      const Process relayout({built("bin/clf"), "relayout", "--data", service.data_directory(),
                              "--layout", "(0,7,-,1,8," + std::to_string(3 + round) + ")",
                              "clf:/x"});
      std::this_thread::sleep_for(std::chrono::milliseconds(1 << round));
      ::kill(relayout.pid(), SIGKILL);
      if (round % 3 == 2) Service::kill(service.daemons()[round % 2]);
    }
    service.stop();
    service.start();
    EXPECT_TRUE(contents("clf:/x").out == data) << round;
    uintmax_t stored = 0;
    for (const auto& entry : fs::recursive_directory_iterator(service.data_directory())) {
      if (entry.path().parent_path().filename() == "subfiles") stored += entry.file_size();
    }
    EXPECT_EQ(stored, data.size()) << round;
  }
}

TEST(FullDisk, AFailedCopyGoesAwayAndTheServiceStillRestartsReadsAndDeletes) {
  if (!run({"unshare", "-rm", "true"}).ok()) GTEST_SKIP() << "a small disk needs a mount namespace";
  const Scratch scratch;
  write_file(scratch / "small", "kept");
  write_file(scratch / "big", std::string(20 << 20, 'x'));
  const std::string script = R"(
    set -e; mkdir disk; mount -t tmpfs -o size=16m none disk
    trap '"$0" stop --data disk >&2' EXIT
    "$0" start --data disk >&2
    "$0" cp --data disk small clf:/
    "$0" cp --data disk big clf:/ 2>&1 || true
    "$0" stop --data disk >&2
    cat big > disk/filler || true
    "$0" start --data disk >&2
    "$0" ls --data disk
    "$0" cp --data disk clf:/small /dev/stdout
    cat big >> disk/filler || true
    "$0" rm --data disk clf:/small
    "$0" ls --data disk)";
  EXPECT_THAT(
      run({"unshare", "-rm", "sh", "-c", script, built("bin/clf")}, {.directory = scratch.path()}),
      prints(testing::EndsWith("No space left on device\nsmall\nkept")));
}

}  // namespace
}  // namespace clf::harness

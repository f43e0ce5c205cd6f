// Path calls on buffered files.
#include <unistd.h>

#include <csignal>

#include "tests/preload/pending_fixture.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::HasSubstr;

TEST_F(PendingNames, CallsThatOnlyLookGetTheTruthWithoutWaiting) {
  EXPECT_EQ(probe("size", "new"), "8");
  EXPECT_EQ(probe("access", "new"), "0");
  EXPECT_EQ(probe("find", "new"), "0");
  EXPECT_EQ(probe("size", "old"), "5");
  const std::string before = output_of("stat -c '%s %i %a %h %y' new");
  EXPECT_EQ(listing(), "new old\n");
  EXPECT_EQ(output_of("stat -c '%s %i %a %h %y' new"), before);
}

TEST_F(PendingNames, CallsThatNeedTheFileWaitAndNameAFailedDrain) {
  for (const char* group : {"read", "cut", "alter", "make", "run", "link", "linkat"}) {
    EXPECT_EQ(probe(group, "./new", "other"), "EIO") << group;
    EXPECT_THAT(said, AllOf(HasSubstr("path_probe on ./new"), HasSubstr("No space left")));
  }
  open_gate();
  EXPECT_EQ(probe("read", "new"), "8");
  EXPECT_EQ(probe("make", "new"), "EEXIST");
  EXPECT_EQ(probe("alter", "new"), "0");
}

TEST_F(PendingNames, EveryWayToRunAProgramHandsOnItsArguments) {
  write("#!/bin/sh\nexit $1\n", {"script"});
  open_gate();
  EXPECT_EQ(output_of("chmod +x script"), "");
  EXPECT_EQ(probe("run", "./script"), "7");
}

TEST_F(PendingNames, AProgramThatWillNotHaveTheWrappersWaitsForAll) {
  // mount is set-user-ID, which changes nothing for root.
  std::string set_user_id = "/bin/mount";
  if (::geteuid() == 0) {
    set_user_id = gate / "mount";
    fs::copy_file("/bin/mount", set_user_id);
    ASSERT_EQ(::chown(set_user_id.c_str(), 1, 1), 0);
    fs::permissions(set_user_id, fs::perms::set_uid, fs::perm_options::add);
  }
  // ldconfig is linked statically.
  for (const std::string& line :
       Words{"env -i /bin/true", "LD_PRELOAD= /bin/true", "CLF_CONFIG=old /bin/true",
             "/sbin/ldconfig --version", "env PATH=/absent:/sbin ldconfig --version",
             set_user_id + " --version", built("tests/bin/marked_as_go")}) {
    const Outcome outcome = shell(line);
    EXPECT_FALSE(outcome.ok()) << line;
    EXPECT_THAT(outcome.err, HasSubstr("No space left")) << line;
  }
  output_of("mv new old");
  open_gate();
  EXPECT_EQ(output_of("env -i /bin/cat old"), "12345678");
}

TEST_F(PendingNames, APlaceholderRefusesOnlyProgramsWithoutTheWrappers) {
  const Outcome outside = run({"sh", "-c", unprivileged + "cat new"}, {{}, directory.path()});
  EXPECT_FALSE(outside.ok());
  EXPECT_THAT(outside.err, HasSubstr("Permission denied"));
  output_of("ln -s new link; " + unprivileged + "sh -c 'test -r new -a -w link'");
  open_gate();
  EXPECT_EQ(output_of(unprivileged + "cat link"), "12345678");
}

TEST_F(PendingNames, AFileIsBufferedOnlyIfAPowerCutCannotHideThat) {
  write_file(gate / "journal", "");
  write("abc", {"other"});
  EXPECT_EQ(read_file(directory / "other"), "abc");
}

TEST_F(PendingNames, AShellWithoutTheWrappersWaitsForAll) {
  for (const char* call : {"system", "popen"}) EXPECT_EQ(probe(call, "exit 7"), "EIO") << call;
  open_gate();
  for (const char* call : {"system", "popen"}) EXPECT_EQ(probe(call, "exit 7"), "7") << call;
}

TEST_F(PendingNames, AChangeToWhatTheDynamicLoaderMayOpenIsNotQueued) {
  EXPECT_EQ(probe("rename", "old", "kernel.so"), "EIO");
  EXPECT_EQ(probe("rename", "old", "libkernel.so.1"), "EIO");
  fs::permissions(directory / "old", fs::perms::owner_exec, fs::perm_options::add);
  EXPECT_EQ(probe("unlink", "old"), "EIO");
}

TEST_F(PendingNames, ADescriptorsLinkLeadsToItsFileAfterTheNameIsQueuedToGo) {
  EXPECT_EQ(output_of("exec 3<old; rm old; cat /dev/fd/3"), "older");
}

// The files stand for those of an open that comes between opendir and readdir.
TEST_F(PendingNames, AListingPassesOverDrainTargetsButShowsWhatACrashHasLeft) {
  fs::create_directory(directory / "sub");
  write_file(directory / "sub/.clf-drain-1", "");
  write_file(directory / "sub/.clf-probe-1", "");
  EXPECT_EQ(output_of("ls -A sub"), "");
  open_gate();
  EXPECT_TRUE(service->clf({"drain"}).ok());
  EXPECT_EQ(output_of("ls -A sub"), ".clf-drain-1\n.clf-probe-1\n");
}

TEST_F(PendingNames, OtherFilesAndOtherDirectoriesDoNotWait) {
  EXPECT_EQ(output_of("mkdir sub; echo text > sub/new; echo more >> old; ls sub; cat sub/new old"),
            "new\ntext\noldermore\n");
  EXPECT_EQ(probe("alter", "old"), "0");
  EXPECT_EQ(probe("read", "missing"), "ENOENT");
}

TEST_F(PendingNames, LinksAndOtherSpellingsLeadToThePendingFile) {
  output_of("mkdir sub; ln -s ../new sub/near; ln -s $PWD/sub/near far; ln -s . here");
  for (const char* name : {"sub/near", "far", "here/new", "sub/../new"}) {
    EXPECT_EQ(probe("stat", name), "8") << name;
    EXPECT_EQ(probe("read", name), "EIO") << name;
  }
  EXPECT_EQ(probe("lstat", "sub/near"), "6");
  EXPECT_EQ(output_of("realpath far"), directory / "new\n");
  EXPECT_EQ(probe("rename", "new", "moved"), "0");
  EXPECT_EQ(probe("access", "far"), "ENOENT");
  EXPECT_EQ(probe("read", "far"), "ENOENT");
}

TEST_F(PendingNames, ARenameIsSeenAtOnceButReachesTheDiskAfterTheDrain) {
  EXPECT_EQ(probe("rename", "old", "older"), "0");
  EXPECT_EQ(probe("renameat", "new", "between"), "0");
  EXPECT_EQ(probe("renameat2", "between", "old"), "0");
  for (const char* group : {"size", "access", "find", "read", "alter", "unlink", "rename"})
    EXPECT_EQ(probe(group, "new", "other"), "ENOENT") << group;
  EXPECT_EQ(probe("size", "old"), "8");
  EXPECT_EQ(probe("size", "older"), "5");
  EXPECT_EQ(probe("find", "older"), "0");
  EXPECT_EQ(probe("read", "older"), "EIO");
  EXPECT_EQ(read_file(directory / "old"), "older");
  EXPECT_FALSE(is_on_disk("older"));

  EXPECT_EQ(listing(), "old older\n");
  EXPECT_EQ(output_of("cat old older"), "12345678older");
}

TEST_F(PendingNames, DeletingOrCuttingAnOlderFileNeverOvertakesTheDrain) {
  EXPECT_EQ(probe("cut", "old"), "EIO");
  EXPECT_EQ(read_file(directory / "old"), "older");
  for (const std::string call : {"unlink", "unlinkat", "remove"}) {
    write_file(directory / call, "older");
    EXPECT_EQ(probe(call, call), "0");
    EXPECT_EQ(probe("size", call), "ENOENT");
    EXPECT_TRUE(is_on_disk(call));
  }
  EXPECT_EQ(listing(), "new old\n");
  EXPECT_EQ(probe("cut", "old"), "0");
}

TEST_F(PendingNames, ANameThatIsQueuedToGoCanBeMadeAgain) {
  output_of("rm old new");
  open_gate();
  write("abc", {"new"});
  EXPECT_EQ(output_of("mkdir old; cat new"), "abc");
  EXPECT_EQ(listing(), "new old\n");
}

TEST_F(PendingNames, ASlashAfterANameDoesNotHideThatItIsPending) {
  EXPECT_EQ(probe("stat", "new/"), "ENOTDIR");
  output_of("rm old");
  EXPECT_EQ(probe("stat", "old/"), "ENOENT");
  open_gate();
  output_of("mkdir old/");
}

TEST_F(PendingNames, AChangeThatTheKernelWouldRefuseIsRefusedAtOnce) {
  fs::create_directory(directory / "sub");
  EXPECT_EQ(probe("rename", "new", "sub"), "EISDIR");
  EXPECT_EQ(probe("rename", "new", "missing/new"), "ENOENT");
  EXPECT_EQ(probe("rename", "new", "old/new"), "ENOTDIR");
  EXPECT_EQ(probe("rename", "new", std::string(300, 'x')), "ENAMETOOLONG");
  EXPECT_EQ(probe("rename", "new", "/proc/new"), "EXDEV");
  EXPECT_EQ(probe("rename", "missing", "new"), "ENOENT");
  EXPECT_EQ(probe("renameat2", "old", "new"), "EEXIST");
  EXPECT_EQ(probe("rename", "new", "./new"), "0");
  EXPECT_EQ(probe("unlink", "sub"), "EISDIR");
  EXPECT_EQ(probe("unlink", "new/"), "ENOTDIR");

  write_file(directory / "sub/kept", "");
  fs::permissions(directory / "sub", fs::perms::owner_write, fs::perm_options::remove);
  EXPECT_THAT(shell(unprivileged + "rm -f sub/kept").err, HasSubstr("Permission denied"));
  EXPECT_THAT(shell(unprivileged + "mv new sub/").err, HasSubstr("Permission denied"));
  fs::permissions(directory / "sub", fs::perms::owner_write, fs::perm_options::add);
  EXPECT_EQ(listing(), "new old sub\n");
}

TEST_F(PendingNames, ListingsAndChangesToDirectoriesAndLinksWait) {
  fs::create_directory(directory / "sub");
  fs::create_symlink("sub", directory / "link");
  write("abc", {"sub/a"});
  EXPECT_EQ(probe("rename", "sub/a", "sub/b"), "0");
  EXPECT_EQ(probe("list", "sub"), "EIO");
  EXPECT_EQ(probe("alter", "sub"), "EIO");
  EXPECT_EQ(probe("rmdir", "sub"), "EIO");
  EXPECT_EQ(probe("rename", "sub", "moved"), "EIO");
  EXPECT_EQ(probe("unlink", "link"), "EIO");
  EXPECT_EQ(probe("exchange", "old", "new"), "EIO");
  open_gate();
  EXPECT_EQ(probe("list", "sub"), "1");
  EXPECT_EQ(output_of("mv sub moved; cat moved/b; rm -r moved link"), "abc");
  EXPECT_EQ(listing(), "new old\n");
}

TEST_F(PendingNames, FortranAndTheCxxLibraryGoThroughTheWrappers) {
  EXPECT_EQ(output_of(built("tests/bin/path_statements")), "8 F\n");
  EXPECT_TRUE(is_on_disk("old"));
  write("abc", {"tmp"});
  EXPECT_EQ(habit({"filesystem", "tmp", "final"}).out,
            "size 3\nexists 0\nsize 3\nremoved 1\nexists 0\n");
  open_gate();
  EXPECT_EQ(output_of("echo > old; " + built("tests/bin/path_statements") + " read"),
            "8 F\n1234\n");
}

TEST_F(PendingNames, AProgramKeepsItsDescriptorsAndMayForkAmongThreads) {
  EXPECT_EQ(habit({"descriptors", "new"}).out,
            "size 8\nerrno 1\nlowest 0\nsize 8\nclosed 997\nsize 8\n");
  EXPECT_EQ(habit({"forks", "new"}).out, "size 8\nwrong 0\n");
}

TEST_F(PendingNames, ALongWaitShowsProgressAndLetsSignalsIn) {
  write_file(gate / "hold", "");
  fs::remove(gate / "fail");
  const Words waiting{"sh", "-c", "exec " + built("tests/bin/path_habits") + " signal new 2>&1"};
  Process handling(waiting, watched());
  Process ending(waiting, watched());
  for (Process* process : {&handling, &ending})
    ASSERT_TRUE(process->await_output("clf: path_habits waits for the drain: 1 file left"));
  ::kill(ending.pid(), SIGTERM);
  EXPECT_EQ(ending.wait().status, 128 + SIGTERM);
  ::kill(handling.pid(), SIGUSR1);
  EXPECT_TRUE(handling.await_output("handler 8\n"));
  open_gate();
  EXPECT_THAT(handling.wait().out, HasSubstr("opened 8\n"));
}

TEST_F(PendingNames, WithoutTheServiceAPendingNameFailsLoudlyAndOthersWork) {
  Service::kill(service->daemons().front());
  for (const char* group : {"stat", "fopen", "unlink"}) {
    EXPECT_EQ(probe(group, "new"), "EIO") << group;
    EXPECT_THAT(said, HasSubstr("no clf service is running"));
  }
  EXPECT_EQ(probe("read", "old"), "5");
  open_gate();
  EXPECT_TRUE(shell(built("bin/clf") + " start --data " + service->data_directory()).ok());
  EXPECT_EQ(output_of("cat new"), "12345678");
}

TEST_F(PendingNames, ClfCpWaitsForTheWholeFile) {
  const std::string copy = built("bin/clf") + " cp new clf:/copy";
  EXPECT_FALSE(shell(copy).ok());
  open_gate();
  output_of(copy);
  EXPECT_EQ(service->clf({"cat", "clf:/copy"}).out, "12345678");
}

TEST_F(PendingNames, BothLibrariesTogetherActAsOne) {
  const std::string mpi = built("lib/libclf_mpi.so");
  const std::string romio = built("lib/libclf_romio.so");
  const Words orders{mpi + ":" + romio, romio + ":" + mpi};
  for (const std::string& both : orders) {
    environment["LD_PRELOAD"] = both;
    EXPECT_EQ(habit({"watched", ""}).out, "watched 1\n");
    EXPECT_EQ(probe("size", "new"), "8");
    EXPECT_EQ(probe("fopen", "new"), "EIO");
    EXPECT_EQ(output_of("mv new other; stat -c %s other; mv other new"), "8\n");
  }
}

TEST_F(PendingNames, TheLibrarySaysWhetherItReallyWatches) {
  EXPECT_EQ(habit({"watched", ""}).out, "watched 1\n");
  environment["LD_PRELOAD"] = std::nullopt;
  EXPECT_EQ(habit({"watched", clf_library()}).out, "watched 0\n");
  environment.erase("LD_PRELOAD");
  listing();
  service->stop();
  EXPECT_EQ(habit({"watched", ""}).out, "watched 0\n");
}

}  // namespace
}  // namespace clf::harness

// What `clf exec` does when a file's directory is full, fails, or is not the servers' to use.
#include <gmock/gmock.h>

#include "tests/harness/hosts.hpp"

namespace clf::test {
namespace {

using harness::Outcome;
using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// Scripts run on the test hosts, where they may mount small file systems.
class Targets : public testing::Test {
 protected:
  void SetUp() override {
    if (!harness::TestHosts::possible()) GTEST_SKIP() << "test hosts need user namespaces";
    hosts_ = std::make_unique<harness::TestHosts>();
    sh("mount -t tmpfs shm /dev/shm; mkdir files");
  }

  // $job writes a checkpoint of 3 MiB into the directory that follows, and $inspect prints the step
  // of the newest whole one there.
  Outcome attempt(const std::string& script) const {
    const std::string program = harness::built("tests/bin/restarter");
    return hosts_->run("set -e; mpiexec=" CLF_MPIEXEC "; program='" + program + R"( --directory'
      job="$mpiexec -n 2 $program" inspect=')" +
                       program + " --inspect --directory'; " + script);
  }
  // These two return all that the script has printed.
  std::string sh(const std::string& script) const {
    const Outcome outcome = attempt(script);
    EXPECT_TRUE(outcome.ok()) << script << '\n' << outcome;
    return outcome.out + outcome.err;
  }
  std::string failure(const std::string& script) const {
    const Outcome outcome = attempt(script);
    EXPECT_TRUE(outcome.status != 0 && !outcome.timed_out) << script << '\n' << outcome;
    return outcome.out + outcome.err;
  }

 private:
  std::unique_ptr<harness::TestHosts> hosts_;
};

TEST_F(Targets, AFullOneFailsTheJobAndIsDrainedOnceThereIsRoom) {
  sh("mount -t tmpfs -o size=4m small files; $job files");
  const auto names_file_and_cause = AllOf(HasSubstr("files/unfinished"), HasSubstr("No space"));
  EXPECT_THAT(failure("clf exec --buffer --data data -- $job files"), names_file_and_cause);
  EXPECT_THAT(failure("clf drain --data data"), names_file_and_cause);
  EXPECT_EQ(sh("$inspect files"), "1\n");

  sh("mount -o remount,size=8m files; clf drain --data data");
  EXPECT_EQ(sh("$inspect files; ls -A files"), "2\ncheckpoint\n");
}

TEST_F(Targets, AFullOneKeepsTheOlderCheckpointThatTheJobHasDeleted) {
  sh("mount -t tmpfs -o size=4m small files; $job files --idiom keep-last");
  EXPECT_THAT(failure("clf exec --buffer --data data -- $job files --idiom keep-last"),
              HasSubstr("files/checkpoint.000000002"));
  EXPECT_EQ(sh("$inspect files --idiom keep-last"), "1\n");

  sh("mount -o remount,size=8m files; clf drain --data data");
  EXPECT_EQ(sh("$inspect files --idiom keep-last; ls -A files"), "2\ncheckpoint.000000002\n");
}

TEST_F(Targets, ATemporaryServiceIsKeptWhileItHoldsTheOnlyCopy) {
  sh("mount -t tmpfs -o size=1m small files");
  EXPECT_THAT(failure("clf exec --buffer -- $job files"), HasSubstr("clf drain --data"));
  sh("mount -o remount,size=8m files; clf drain");
  EXPECT_EQ(sh("$inspect files"), "1\n");
}

TEST_F(Targets, OneThatTurnsReadOnlyFailsTheJobAndIsDrainedOnceItWorks) {
  EXPECT_THAT(failure(R"(clf exec --buffer --data data -- $job files --idiom keep-last \
                           --before-close 'mount --bind -o ro files files')"),
              AllOf(HasSubstr("files/checkpoint.000000001"), HasSubstr("Read-only")));
  sh("umount files; clf drain --data data");
  EXPECT_EQ(sh("$inspect files --idiom keep-last; ls -A files"), "1\ncheckpoint.000000001\n");
}

TEST_F(Targets, AFullOneFailsTheMpiCallInDirectMode) {
  EXPECT_THAT(failure("mount -t tmpfs -o size=1m small files; clf exec -- $job files"),
              HasSubstr("restarter: files/unfinished: MPI_ERR_NO_SPACE"));
}

TEST_F(Targets, ASecondMountOfOneShowsNoPlaceholder) {
  EXPECT_THAT(sh(R"(mkdir alias; mount --bind files alias
                    clf exec --buffer -- $job files --before-close 'stat -c "size %s" alias/unfinished')"),
              HasSubstr("size 3145744"));
}

TEST_F(Targets, AFullBufferIsNoError) {
  // The first job's files fit one or two at a time, and the second one's do not fit at all.
  sh("mkdir store large; mount -t tmpfs -o size=8m small store");
  const std::string exec = "clf exec --buffer --data data --storage $PWD/store/clf -- ";
  EXPECT_THAT(sh(exec + "$job files --steps 8"), HasSubstr(" buffered)"));
  EXPECT_THAT(sh(exec + "$job large --steps 2 --mib 20"), Not(HasSubstr("MPI's own")));
  EXPECT_EQ(sh("$inspect files; $inspect large --mib 20; ls -A files"), "8\n2\ncheckpoint\n");
}

TEST_F(Targets, OneThatTheServersDoNotSeeGoesToTheMpi) {
  // The same path is another directory on node1, and holds another checkpoint.
  sh(R"(printf 'node1 servers=1 slots=0\nnode3 servers=1\n' >hosts; on node1 "
          mkdir $TMPDIR/files; echo other | tee $TMPDIR/files/checkpoint >$TMPDIR/files/unfinished"
        on node3 mkdir $TMPDIR/files)");
  for (const std::string mode : {"", "--buffer"}) {
    EXPECT_THAT(sh("clf exec --hosts hosts " + mode +
                   " -- $mpiexec -hosts node3 -n 2 $program $TMPDIR/files"),
                AllOf(HasSubstr("served no file"), HasSubstr("to the MPI's own I/O"),
                      HasSubstr("another file on the server's host")));
  }
  EXPECT_EQ(sh("on node3 $inspect $TMPDIR/files; on node3 ls -A $TMPDIR/files"), "2\ncheckpoint\n");
  EXPECT_EQ(sh("on node1 \"cd $TMPDIR/files; ls -A; cat *\""),
            "checkpoint\nunfinished\nother\nother\n");
}

TEST_F(Targets, AScriptOnAHostWithoutAServerGetsDirectFiles) {
  sh("echo node3 servers=1 >hosts; on node3 mount -t tmpfs shm /dev/shm");
  const std::string exec = "clf exec --buffer --hosts hosts -- ";
  const std::string job = "$mpiexec -hosts node3 -n 2 $program $PWD/files";
  EXPECT_THAT(sh(exec + "sh -c \"" + job + "; cp files/checkpoint .\""),
              AllOf(HasSubstr("this host has no I/O server"), HasSubstr("(1 direct)")));
  EXPECT_EQ(sh("$inspect ."), "1\n");
  EXPECT_THAT(sh(exec + job), AllOf(Not(HasSubstr("no I/O server")), HasSubstr("1 buffered")));
}

TEST_F(Targets, AStandingServiceServesOnlyTheDirectoriesThatItWasGiven) {
  sh("mkdir outside files-too; ln -s ../outside files/link; ln -s files way-in; "
     "clf start --data data --serve $PWD/files");
  const std::string moved = R"(clf status --data data --json |
    jq '[.daemons[].counters | .bytes_written, .bytes_read] | add')";
  for (const std::string mode : {"", "--buffer"}) {
    for (const char* directory : {"outside", "files-too", "files/link", "files/../outside"}) {
      EXPECT_THAT(sh("clf exec --data data " + mode + " -- $job " + directory),
                  AllOf(HasSubstr("served no file"), HasSubstr("to the MPI's own I/O")))
          << directory;
    }
  }
  EXPECT_EQ(sh("$inspect outside; " + moved), "6\n0\n");

  // The restart reads through a link that is the last name of its path.
  EXPECT_THAT(sh("ln -s ../outside/checkpoint files; clf exec --data data -- $job files --steps 0"),
              HasSubstr("served no file"));
  EXPECT_EQ(sh("rm files/checkpoint; " + moved), "0\n");

  EXPECT_THAT(sh("clf exec --data data -- $job way-in"), HasSubstr("served 1 file (1 direct)"));
  EXPECT_EQ(sh("$inspect files; " + moved), "1\n3145744\n");
}

}  // namespace
}  // namespace clf::test

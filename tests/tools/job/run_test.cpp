#include <csignal>
#include <filesystem>
#include <thread>

#include "tests/tools/service_commands.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::HasSubstr;

TEST(Env, LetsAPlainMpiexecUseTheService) {
  const Service service;
  const std::string script =
      R"sh(eval "$("$0" env --data "$1" $2)" && eval "$("$0" env $2)" && echo "$LD_PRELOAD" &&
           mpiexec.mpich -n 1 "$3" array)sh";
  for (const std::string all : {"", "--all"}) {
    const Scratch scratch;
    EXPECT_THAT(run({"sh", "-c", script, built("bin/clf"), service.data_directory(), all,
                     built("examples/strided")},
                    {.directory = scratch.path()}),
                prints(built("lib/libclf_romio.so") + "\narray: 1048576 doubles, 0 wrong\n"));
    EXPECT_EQ(fs::exists(scratch / "array"), all.empty());
    EXPECT_THAT(service.clf({"ls"}), prints(all.empty() ? "" : "array\n"));
  }
}

TEST(Run, PassesArgumentsAndStatusThroughAndRemovesItsTemporaryService) {
  const Scratch scratch;
  const RunOptions options{.environment = {{"TMPDIR", scratch.path()}}};
  EXPECT_THAT(clf({"run", "-n", "1", "printf", "[%s]", "--help", "-n", "", "a b", "--"}, options),
              prints("[--help][-n][][a b][--]"));
  EXPECT_THAT(clf({"run", "-n", "2", "sh", "-c", "exit 42"}, options),
              fails_with("deleted when it ends", 42));
  EXPECT_THAT(clf({"run", "-n", "1", "cat", "/proc/self/maps"}, options),
              prints(HasSubstr(built("lib/libclf_romio.so"))));
  EXPECT_TRUE(fs::is_empty(scratch.path()));
  EXPECT_EQ(processes_naming(scratch.path()), 0);
}

TEST(Run, TakesTheNumberOfRanksAsMpiexecDoes) {
  EXPECT_THAT(clf({"run", "-np", "2", "echo", "-np"}), prints("-np\n-np\n"));
  EXPECT_THAT(clf({"run", "--np", "1", "true"}), succeeds());
}

TEST(Run, ManyServersAndTheirStagingFitALimitOnAddressSpace) {
  const Scratch scratch;
  EXPECT_THAT(
      run({"bash", "-ec", R"(mkdir in; for i in {1..12}; do yes $i | head -c 9M > in/$i; done
                      ulimit -v 1000000
                      "$0" run --servers 16 --all --stage-in in --stage-out out=clf:/in --stage-out array -n 2 "$1" array
                      diff -r in out)",
           built("bin/clf"), built("examples/strided")},
          {.directory = scratch.path()}),
      succeeds());
  EXPECT_TRUE(holds_counted_doubles(scratch / "array"));
}

TEST(Run, StopsAServiceThatItStartedAndKeepsTheData) {
  const Scratch scratch;
  const RunOptions options{.directory = scratch.path()};
  const std::string self = built("bin/clf");
  EXPECT_THAT(clf({"run", "--data", "data", "-n", "1", self, "mkdir", "clf:/d"}, options),
              succeeds());
  EXPECT_EQ(processes_naming(scratch.path()), 0);
  EXPECT_THAT(clf({"run", "--data", "data", "-n", "1", self, "ls"}, options), prints("d\n"));
}

TEST(Run, UsesARunningServiceAndChangesTheTransportForItsJobAlone) {
  const Service service({.transport = "ucx"});
  const std::vector<int> before = pids(service);
  const std::string settings = read_file(service.config_path());
  EXPECT_THAT(clf({"run", "--data", service.data_directory(), "--transport", "tcp", "-n", "1", "sh",
                   "-c", R"("$0" ls && cat "$CLF_CONFIG")", built("bin/clf")}),
              prints(HasSubstr("transport = tcp")));
  EXPECT_EQ(pids(service), before);
  EXPECT_EQ(read_file(service.config_path()), settings);
}

TEST(Run, AJobWithItsOwnTransportFindsARestartedManager) {
  const Service service;
  EXPECT_THAT(
      clf({"run", "--data", service.data_directory(), "--transport", "tcp", "-n", "1", "sh", "-c",
           R"(kill -9 "$2" && "$0" start --data "$1" >&2 && "$0" mkdir clf:/d)", built("bin/clf"),
           service.data_directory(), std::to_string(pids(service).at(0))}),
      succeeds());
  EXPECT_THAT(service.clf({"ls"}), prints("d\n"));
}

// A job that ends when the file `release` appears, or says so if a signal comes first.
Words waiting_job(const std::string& data, const std::string& release) {
  return clf_line({"run", "--data", data, "-n", "1", "sh", "-c",
                   R"(trap 'echo signalled; exit' INT TERM; echo started
                      until [ -e "$0" ]; do sleep 0.02; done)",
                   release});
}

TEST(Run, TheLastOfOverlappingJobsStopsTheService) {
  const Scratch scratch;
  Process first(waiting_job(scratch / "data", scratch / "first"));
  ASSERT_TRUE(first.await_output("started"));
  Process second(waiting_job(scratch / "data", scratch / "second"));
  ASSERT_TRUE(second.await_output("started"));
  write_file(scratch / "first", "");
  EXPECT_THAT(first.wait(), succeeds());
  EXPECT_THAT(clf({"status", "--data", scratch / "data"}), succeeds());
  write_file(scratch / "second", "");
  EXPECT_THAT(second.wait(), succeeds());
  EXPECT_EQ(processes_naming(scratch / "data"), 0);
}

TEST(Run, ASignalReachesTheJobAndLeavesNoDaemon) {
  for (const int number : {SIGINT, SIGTERM}) {
    const Scratch scratch;
    Process job(waiting_job(scratch / "data", scratch / "never"));
    ASSERT_TRUE(job.await_output("started"));
    ::kill(job.pid(), number);
    const Outcome outcome = job.wait();
    EXPECT_EQ(outcome.status, 128 + number);
    EXPECT_THAT(outcome.out, HasSubstr("signalled"));
    EXPECT_EQ(processes_naming(scratch / "data"), 0);
  }
}

TEST(Run, ASignalThatMpiexecCannotPassOnDoesNotEndTheJob) {
  const Scratch scratch;
  Process job(waiting_job(scratch / "data", scratch / "release"));
  ASSERT_TRUE(job.await_output("started"));
  ::kill(job.pid(), SIGUSR2);
  write_file(scratch / "release", "");
  EXPECT_THAT(job.wait(), succeeds());
}

TEST(Run, LeavesNothingBehindAfterSigkill) {
  const Scratch scratch;
  Process job(clf_line({"run", "-n", "1", "sh", "-c", "echo started; while sleep 0.1; do :; done",
                        scratch.path()}),
              {.environment = {{"TMPDIR", scratch.path()}}});
  ASSERT_TRUE(job.await_output("started"));
  ::kill(-job.pid(), SIGKILL);
  job.wait();
  for (int look = 0; look < 3000 && processes_naming(scratch.path()) > 0; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  EXPECT_EQ(processes_naming(scratch.path()), 0);
  EXPECT_TRUE(fs::is_empty(scratch.path()));
}

class RunWithStaging : public testing::Test {
 protected:
  Outcome run_job(Words words) const {
    words.insert(words.begin(), "run");
    return clf(words, {.environment = {{"TMPDIR", temporary_.path()}, {"clf", built("bin/clf")}},
                       .directory = here_.path()});
  }

  Scratch here_;
  Scratch temporary_;
};

TEST_F(RunWithStaging, AnUnchangedProgramWritesToClfAndItsFileComesOut) {
  EXPECT_THAT(run_job({"--all", "--stage-out", "array", "-n", "2", "sh", "-c",
                       R"("$0" array && test -e array && ! ls | grep -qx array)",
                       built("examples/strided")}),
              succeeds());
  EXPECT_TRUE(holds_counted_doubles(here_ / "array"));
  EXPECT_TRUE(fs::is_empty(temporary_.path()));
}

TEST_F(RunWithStaging, AFailedJobsOutputComesOutToo) {
  write_file(here_ / "in", "hello");
  EXPECT_EQ(run_job({"--stage-in", "in", "--stage-out", "out", "-n", "1", "sh", "-c",
                     R"("$clf" cp clf:/in clf:/out; exit 3)"})
                .status,
            3);
  EXPECT_EQ(read_file(here_ / "out"), "hello");
  EXPECT_THAT(run_job({"--stage-in", "absent", "-n", "1", "touch", "ran"}), fails_with("absent"));
  EXPECT_FALSE(fs::exists(here_ / "ran"));
  EXPECT_TRUE(fs::is_empty(temporary_.path()));
}

TEST_F(RunWithStaging, AnOutputThatWasAlsoWrittenLocallyComesOutBesideThatFile) {
  write_file(here_ / "in", "body");
  write_file(here_ / "old", "from an earlier job");
  EXPECT_THAT(run_job({"--stage-out", "out", "--stage-out", "old", "--stage-out", "empty", "-n",
                       "1", "sh", "-ec",
                       R"(for name in out old empty; do "$clf" cp in clf:/$name; done
                          echo head > out; touch empty)"}),
              fails_with("out was written locally during the job"));
  EXPECT_EQ(read_file(here_ / "out"), "head\n");
  for (const char* name : {"out.from-clf", "old", "empty"})
    EXPECT_EQ(read_file(here_ / name), "body") << name;
}

TEST_F(RunWithStaging, AnOutputGoesThroughALinkThatWasMadeAhead) {
  write_file(here_ / "in", "hello");
  fs::create_directory(here_ / "scratch");
  fs::create_symlink("scratch/out", here_ / "out");
  EXPECT_THAT(run_job({"--stage-in", "in", "--stage-out", "out=clf:/in", "-n", "1", "true"}),
              succeeds());
  EXPECT_EQ(read_file(here_ / "scratch/out"), "hello");
}

TEST_F(RunWithStaging, PathsThatWouldBecomeOneFileAreRefused) {
  const auto staging = [&](Words words) {
    words.insert(words.end(), {"-n", "1", "true"});
    return run_job(words);
  };
  EXPECT_THAT(staging({"--stage-out", "clf-test", "--stage-out", "../clf-test"}),
              fails_with("would meet at clf:/clf-test"));
  EXPECT_THAT(staging({"--stage-in", ".", "--stage-in", ".."}), fails_with("would meet at clf:/"));
  const std::string own = fs::path(here_.path()).filename();
  write_file(here_ / own, "not the directory");
  EXPECT_THAT(staging({"--stage-in", "../" + own, "--stage-out", "."}),
              fails_with("would meet at clf:/" + own));
}

TEST_F(RunWithStaging, OneOutputDoesNotReplaceAnother) {
  write_file(here_ / "a", "first");
  write_file(here_ / "b", "second");
  EXPECT_THAT(run_job({"--stage-in", "a=clf:/a/out", "--stage-in", "b=clf:/b/out", "--stage-out",
                       "clf:/a/out", "--stage-out", "clf:/b/out", "-n", "1", "true"}),
              fails_with("or by another output"));
  EXPECT_EQ(read_file(here_ / "out"), "first");
  EXPECT_EQ(read_file(here_ / "out.from-clf"), "second");
}

TEST_F(RunWithStaging, AnInputIsReplacedOnlyIfItDiffers) {
  const Service service({.servers = 1});
  const auto stage = [&](const std::string& text) {
    write_file(here_ / "in", text);
    fs::last_write_time(here_ / "in",
                        fs::file_time_type::clock::from_sys(std::chrono::sys_seconds()));
    EXPECT_THAT(run_job({"--data", service.data_directory(), "--stage-in", "in", "-n", "1",
                         built("bin/clf"), "cat", "clf:/in"}),
                prints(text));
    // The check waits until the subfile of a replaced file has gone.
    EXPECT_THAT(service.clf({"fsck"}),
                prints("files: 1, subfiles: 1, repaired: 0, not repaired: 0\n"));
    return fs::directory_iterator(service.data_directory() + "/io-0/subfiles")->path();
  };
  const fs::path first = stage("one");
  EXPECT_EQ(stage("one"), first);
  EXPECT_NE(stage("two"), first);
}

TEST_F(RunWithStaging, AJobThatPutNothingInClfLeavesNoServiceBehind) {
  EXPECT_THAT(run_job({"--stage-out", "out", "-n", "1", "true"}), fails_with("without --all"));
  EXPECT_TRUE(fs::is_empty(temporary_.path()));
}

TEST_F(RunWithStaging, WhatCannotComeOutStaysWhereTheMessageSays) {
  write_file(here_ / "in", "hello");
  fs::create_directory(here_ / "results");
  const Outcome outcome = run_job({"--stage-in", "in", "--stage-out", "results/out=clf:/in", "-n",
                                   "1", "sh", "-c", "rmdir results; touch results"});
  ASSERT_FALSE(fs::is_empty(temporary_.path())) << outcome;
  const std::string data = fs::directory_iterator(temporary_.path())->path();
  EXPECT_THAT(outcome, fails_with("`clf start --data " + data + "`"));
  EXPECT_EQ(processes_naming(data), 0);
  EXPECT_THAT(clf({"start", "--data", data}), succeeds());
  EXPECT_THAT(clf({"cp", "--data", data, "clf:/in", here_ / "again"}), succeeds());
  EXPECT_THAT(clf({"stop", "--data", data}), succeeds());
  EXPECT_EQ(read_file(here_ / "again"), "hello");
}

}  // namespace
}  // namespace clf::harness

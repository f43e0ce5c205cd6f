// `clf exec` with files at their own paths, `clf drain`, and a standing service with --serve.
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "tests/tools/job/job_scripts.hpp"

namespace clf::harness {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

struct OwnPaths : JobFiles {
  // Scripts run in the directory `work`, and have these functions too:
  //   two PROGRAM NAME  Runs it on two ranks.
  //   cramp             Lets the I/O servers buffer their halves of 16 MiB, but not drain them.
  //   crash             Kills the daemons and the `clf exec` above the caller, with its helpers.
  Outcome job(const std::string& script) const {
    return sh("export UCX_TLS=self,sm mpiexec=" CLF_MPIEXEC_MPICH
              " PATH=$PATH:$BUILD/examples"
              R"sh(
        two() { "$mpiexec" -n 2 "$@"; }
        cramp() { for pid in $(daemons io); do prlimit --pid $pid --fsize=$((12 << 20)); done; }
        crash() {
          local owner=$(ps -o ppid= $PPID)
          kill -STOP $owner; kill -KILL $(pgrep -P $owner | grep -vx $PPID) $(daemons) $owner
        }
        export -f two cramp crash
        mkdir -p work; cd work
        )sh" + script);
  }

  void expect_only(const std::string& names) const {
    EXPECT_THAT(job("ls -A; ls -A $TMPDIR; daemons || true"), prints(names));
  }
};

TEST_F(OwnPaths, TheCommandGetsItsBackingAndPnetcdfIsToldToUseMpiIo) {
  EXPECT_THAT(job(R"sh(show='echo $CLF_BACKING ${#CLF_JOB} $PNETCDF_HINTS'
                       clf exec sh -c "$show"
                       PNETCDF_HINTS=a=b clf exec --buffer sh -c "$show"
                       PNETCDF_HINTS=nc_driver=gio clf exec --buffer clf exec --all sh -c "$show"
                       clf exec clf run -n 1 sh -c 'echo "[$CLF_BACKING]"')sh"),
              prints("direct 16 nc_driver=mpiio\nbuffered 16 a=b;nc_driver=mpiio\n"
                     "16 nc_driver=gio\n[]\n"));
  EXPECT_THAT(job("clf exec --buffer --all true"), fails_with("does not go with --all", 2));
  EXPECT_THAT(job("clf exec --stage-out a --buffer true"), fails_with("with --stage-out", 2));
  expect_only("");
}

TEST_F(OwnPaths, OneLineSaysHowMuchWasServed) {
  EXPECT_EQ(job("clf exec true").err, "clf: no MPI-IO of this command reached clf\n");
  EXPECT_THAT(job("clf exec bash -c 'two strided array; test -s array'"),
              AllOf(succeeds(), says("^clf: served 1 file .1 direct.: 16.0 MiB written, 16.0 MiB "
                                     "read\n$")));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, BufferedFilesAreAtTheirPathsWhenExecEnds) {
  EXPECT_THAT(job("clf exec --buffer bash -c 'two strided array; exit 3'"),
              fails_with("(1 buffered)", 3));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, AFailedDrainIsNamedAndKeptUntilClfDrainFinishesIt) {
  EXPECT_THAT(job("clf exec --buffer bash -c 'cramp; two strided array'"),
              AllOf(fails_with("run `clf drain --data " + here / "work/.clf-job-"),
                    says("pending: /[^ ]*/work/array .16.0 MiB.*File too large")));
  EXPECT_THAT(job("test ! -s array; ! daemons && clf drain --data .clf-job-*"),
              prints("Every buffered file is at its path.\n"));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, AfterACrashEachCommandThatNeedsTheFilesFinishesTheirDrain) {
  for (const auto& [data, then] : std::vector<std::pair<std::string, std::string>>{
           {"", "clf drain"},
           {"", "clf exec cp array seen; mv seen array"},
           // As a job does that the killed one has submitted.
           {"", "CLF_BACKING=buffered CLF_CONFIG=$(echo $PWD/.clf-job-*)/clf.conf clf exec true"},
           {"",
            "clf start --data $kept; CLF_CONFIG=$kept/clf.conf clf drain; clf stop --data $kept"},
           {"--data $kept", "clf exec --data $kept --buffer env -u LD_PRELOAD test -s array"},
           {"--data $kept",
            "clf start --data $kept; test -s array; ! clf status --data $kept | "
            "grep serves"},
           {"--data $kept", "clf stop --data $kept --discard"}}) {
    SCOPED_TRACE(then);
    EXPECT_THAT(job(fmt::format("rm -f array; clf exec --buffer {}"
                                " bash -c 'cramp; two strided array; crash' || true\n"
                                "await eval '! daemons'; test ! -s array; {}",
                                data, then)),
                succeeds());
    EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
    expect_only("array\n");
  }
}

TEST_F(OwnPaths, FilesThatWereBufferedWithoutTheFlagAreRecoveredToo) {
  EXPECT_THAT(
      job(R"sh(clf exec bash -c 'cramp; CLF_BACKING=buffered two strided array; crash' || true
                       await eval '! daemons'; test ! -s array; clf exec test -s array)sh"),
      succeeds());
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, AJobDoesNotSeeItsServicesDirectoryAndFailsIfItMovesThat) {
  EXPECT_THAT(job("clf exec --buffer find . -mindepth 1 -print -delete"), prints(""));
  EXPECT_THAT(
      job(R"sh(clf exec --buffer bash -c 'two strided array; mv $PWD $top/moved' || status=$?
                       mv $top/moved $top/work; clf drain >&2; exit ${status-0})sh"),
      fails_with("the job has moved or deleted"));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, ACommandDoesNotStartWhileAnEarlierJobsFilesCannotBeDrained) {
  EXPECT_THAT(job(R"sh(clf exec --buffer bash -c 'cramp; two strided array' 2>/dev/null || true
                       mv $TMPDIR/clf-* $top/away; clf exec touch ran)sh"),
              AllOf(fails_with("the command was not started"), says("to give them up, delete"),
                    says("pending: .*/work/array")));
  EXPECT_THAT(job("((EUID != 0)) || as='setpriv --bounding-set=-all'; $as clf run --stage-in array "
                  "-n 1 touch ran"),
              fails_with("was not started"));
  EXPECT_THAT(job("test ! -e ran; clf stop --discard --data .clf-job-*"),
              fails_with("nothing is deleted"));
  EXPECT_THAT(job(R"sh(mv $top/away $(sed -n 's/^storage = //p' .clf-job-*/clf.placement)
                       clf exec true)sh"),
              succeeds());
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
}

TEST_F(OwnPaths, AKilledJobWithNothingPendingHoldsNoRestartUpWhenItsDisksAreGone) {
  EXPECT_THAT(job(R"sh(clf exec --buffer bash -c 'two strided array; clf drain; crash' || true
                       await eval '! daemons'; rm -r $TMPDIR/clf-*; clf exec --buffer test -s array)sh"),
              succeeds());
  expect_only("array\n");
}

TEST_F(OwnPaths, AServiceDoesNotBecomeAStandingOneWhileItsJobHasFilesPending) {
  EXPECT_THAT(job(R"sh(clf exec --data $kept --buffer bash -c '
                         cramp; two strided array; clf start --data $top/kept; kill -KILL $(daemons io)')sh"),
              AllOf(succeeds(), says("a job has files pending in this service")));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
}

TEST_F(OwnPaths, AFileThatIsLeftToTheMpiBecauseTheDaemonsHaveDiedGetsAWarning) {
  EXPECT_THAT(job(R"sh(mkdir -m 700 $kept; echo reconnect = 0 >$kept/clf.conf
                       clf exec --data $kept bash -c 'kill -KILL $(daemons); two strided array')sh"),
              AllOf(succeeds(), says("a file is left to the MPI's own I/O")));
}

TEST_F(OwnPaths, AJobLeavesTheDirectoryOfARunningOneAlone) {
  EXPECT_THAT(job("clf exec --buffer bash -ec 'clf exec --buffer true; clf status'"), succeeds());
  expect_only("");
}

TEST_F(OwnPaths, ALongWaitShowsItsProgressAndTheDrainOutlastsSigint) {
  EXPECT_THAT(job(R"sh(clf exec --data $kept --buffer bash -c '
                         server=$(daemons io | head -1); prlimit --pid $server --fsize=$((12 << 20)):
                         two strided array; kill -STOP $server; prlimit --pid $server --fsize=unlimited
                       ' &>$top/log &
                       await grep -qs 'draining: 1 file left' $top/log
                       kill -INT $!; wait $! || cat $top/log
                       kill -CONT $(daemons io); await eval '! daemons' >/dev/null)sh"),
              prints(HasSubstr("the drain goes on; `clf drain --data ")));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  expect_only("array\n");
}

TEST_F(OwnPaths, DaemonsThatDiedDuringTheJobAreRestartedForTheDrain) {
  for (const std::string role : {"io", "metadata"}) {
    SCOPED_TRACE(role);
    EXPECT_THAT(
        job("rm -f array; clf exec --data $kept --buffer bash -c 'cramp; two strided array\n"
            "kill -KILL $(daemons io) $(daemons " +
            role + ")'"),
        succeeds());
    EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
    expect_only("array\n");
  }
}

TEST_F(OwnPaths, DaemonsThatCannotBeRestartedFailTheJobAndLoseNothing) {
  EXPECT_THAT(job(R"sh((await test -e $top/killed; mv $top/store $top/away; touch $top/moved) &
                       clf exec --data $kept --storage $top/store --buffer bash -c '
                         cramp; two strided array; kill -KILL $(daemons io)
                         : >$top/killed; await test -e $top/moved')sh"),
              AllOf(fails_with("run `clf drain --data"), says("pending: /[^ ]*/work/array")));
  EXPECT_THAT(job("rm -rf $top/store; mv $top/away $top/store; clf drain --data $kept"),
              succeeds());
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
}

TEST_F(OwnPaths, AScriptCanDrainAfterItsExecWasKilled) {
  EXPECT_THAT(job(R"sh(clf exec --buffer bash -c '
                         trap "clf drain && touch drained; exit" TERM
                         touch runs; while true; do sleep 0.02; done' &
                       await test -e runs; kill -KILL $!; wait $! || timeout 20 clf drain)sh"),
              succeeds());
  expect_only("drained\nruns\n");
}

// The ranks write only a second after the signal.
TEST_F(OwnPaths, TheLastCheckpointIsDrainedAfterSigtermToAllAndAfterAKillOfExec) {
  for (const std::string ending : {"kill -TERM $! $(pgrep -P $!) $(daemons); wait $! || true",
                                   "kill -KILL $!; wait $! || clf drain"}) {
    SCOPED_TRACE(ending);
    EXPECT_THAT(job(R"sh(rm -f state $top/log
                         clf exec --buffer "$mpiexec" -n 2 checkpointer state >$top/log &
                         await grep -qs computing $top/log
                         clf status; )sh" +
                    ending),
                prints(HasSubstr("serves   /\npending  " + here / "work/state (0 B, open)\n")));
    EXPECT_TRUE(holds_counted_doubles(here / "work/state"));
    expect_only("state\n");
  }
}

// As after `pkill clf`. The process between the two is stopped, so it finds both signals at once.
TEST_F(OwnPaths, SigtermReachesTheCommandThoughItsKeeperGetsOneToo) {
  EXPECT_THAT(job(R"sh(clf exec bash -c 'trap "echo told; exit" TERM; echo $PPID >$top/keeper
                                         for _ in {1..200}; do sleep 0.1; done' &
                       await test -s $top/keeper; keeper=$(<$top/keeper)
                       kill -STOP $keeper; await grep -q 'State:.T' /proc/$keeper/status
                       kill -TERM $keeper $!; sleep 0.2; kill -CONT $keeper; wait $! || true)sh"),
              prints("told\n"));
}

// `clf exec` is stopped, so that a relayed signal would come well after the first.
TEST_F(OwnPaths, SigintToTheProcessGroupReachesTheCommandOnce) {
  EXPECT_THAT(job(R"sh(set -m
                       clf exec perl -e '$| = 1; $SIG{INT} = sub { print "told\n" }; print "up\n";
                                         select undef, undef, undef, 0.1 for 1..15' >$top/log &
                       await grep -qs up $top/log; kill -STOP $!; kill -INT -- -$!
                       await grep -qs told $top/log; kill -CONT $!; wait -f $! || cat $top/log)sh"),
              testing::Field(&Outcome::out, "up\ntold\n"));
}

TEST_F(OwnPaths, AStandingServiceServesOnlyTheDirectoriesThatItWasGiven) {
  EXPECT_THAT(job(R"sh(mkdir ../other ../third; ln -s work ../link
                       clf start --data $kept --serve ../link/ --serve ../third >&2
                       clf status --data $kept | grep serves
                       clf exec --data $kept "$mpiexec" -n 2 strided array 2>&1 >/dev/null | cut -d: -f2
                       cd ../other; clf exec --data $kept "$mpiexec" -n 2 strided array >&2)sh"),
              AllOf(prints("serves   " + here / "work\nserves   " + here / "third\n" +
                           " served 1 file (1 direct)\n"),
                    says("does not serve /[^ ]*/other, so"),
                    says("served no file; left 1 file to the MPI's own I/O, .*array")));
  EXPECT_TRUE(holds_counted_doubles(here / "other/array"));
}

TEST_F(OwnPaths, AServiceThatAJobHasUsedServesNoPathOnceItStands) {
  EXPECT_THAT(job(R"sh(clf exec --data $kept true; clf start --data $kept
                       clf exec --data $kept "$mpiexec" -n 2 strided array)sh"),
              AllOf(succeeds(), says("served no file")));
}

TEST_F(OwnPaths, ABadDirectoryToServeIsNamedAndTheListChangesOnlyBetweenStarts) {
  for (const auto& [name, cause] :
       {std::pair{"absent", "--serve: cannot serve \"absent\": No such file"},
        {"file", "Not a directory"},
        {"a:b", "colons between directories"},
        {"'a #b'", "a # after a blank"}}) {
    EXPECT_THAT(job(std::string("touch file; mkdir -p a:b 'a #b'\n") +
                    "clf start --data $kept --serve " + name),
                fails_with(cause));
  }
  EXPECT_THAT(job("clf start --data $kept --serve .; clf start --data $kept --serve ./\n"
                  "clf start --data $kept --serve .."),
              AllOf(fails_with("cannot change until they stop"), says("serve /[^ ]*/work, ")));
  EXPECT_THAT(job("clf start --data $kept --serve .."),
              prints(HasSubstr("serving " + here.path() + ". ")));
  EXPECT_THAT(job(R"sh(sed -i "s|^serve =.*|serve = $PWD, $top|" $kept/clf.conf
                       clf start --data $kept)sh"),
              AllOf(succeeds(), says("is no directory on this host; several need colons")));
  EXPECT_THAT(job("clf drain --data absent"), fails_with("no clf service was ever started"));
}

TEST_F(OwnPaths, StatusSaysWhyADrainFailsAndStopKeepsItsData) {
  const Outcome failed = job(R"sh(clf start --data $kept --serve . >&2; cramp
                                  clf exec --data $kept --buffer "$mpiexec" -n 2 strided array >&2 || true
                                  clf status --data $kept >&2; clf status --data $kept --json
                                  clf stop --data $kept --discard || trap - EXIT; false)sh");
  EXPECT_THAT(failed, AllOf(fails_with("nothing is deleted"),
                            says("\npending  /[^ ]*/array .16.0 MiB, to drain.: .*too large")));
  const auto status = nlohmann::json::parse(failed.out);
  EXPECT_EQ(status["served"], nlohmann::json::array({here / "work"}));
  ASSERT_EQ(status["pending"].size(), 1);
  EXPECT_EQ(status["pending"][0]["path"], here / "work/array");
  EXPECT_EQ(status["pending"][0]["size"], 16 << 20);
  EXPECT_THAT(status["pending"][0]["error"].get<std::string>(), HasSubstr("too large"));

  EXPECT_THAT(job("clf status --data $kept || clf stop --data $kept"),
              prints(HasSubstr("pending  unknown; `clf drain")));
  EXPECT_TRUE(holds_counted_doubles(here / "work/array"));
  EXPECT_THAT(job("clf status --data $kept || true"), prints(Not(HasSubstr("pending"))));
}

TEST_F(OwnPaths, AFileThatCannotTakeItsPathFailsTheJob) {
  EXPECT_THAT(job(R"sh((await grep -qs computing $top/log; chmod u+rw state; echo mine >state
                        touch $top/taken) &
                       clf exec --buffer bash -c '
                         two checkpointer state >$top/log & await test -e $top/taken
                         kill -TERM $(pgrep -P $!); wait; true')sh"),
              fails_with("state.from-clf"));
  EXPECT_TRUE(holds_counted_doubles(here / "work/state.from-clf"));
  expect_only("state\nstate.from-clf\n");
}

}  // namespace
}  // namespace clf::harness

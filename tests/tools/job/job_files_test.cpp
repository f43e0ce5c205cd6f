// What `clf run` stages when the job is ended from outside, and when other jobs use its service.
#include "tests/tools/job/job_scripts.hpp"

namespace clf::harness {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

TEST_F(JobFiles, ACheckpointComesOutAfterSigtermToEveryProcess) {
  for (const std::string start : {"",
                                  "export SLURM_JOB_ID=7 SLURM_JOB_NODELIST=n SLURMD_NODENAME=n; "
                                  "clf start --data $kept >&2; data=--data=$kept"}) {
    EXPECT_THAT(sh(start + R"sh(
        tree() { echo $1; for child in $(pgrep -P $1); do tree $child; done; }
        rm -f out state
        clf run $data --all --stage-out state -n 2 "$BUILD/tests/bin/checkpointer" state >out &
        await grep -qs computing out
        kill -TERM $(tree $!) $(daemons)
        wait $! || echo $?; ls tmp)sh"),
                AllOf(prints("143\n"), Not(says("restarted"))));
    EXPECT_TRUE(holds_counted_doubles(here / "state"));
    EXPECT_EQ(processes_naming(here.path()), 0);
  }
}

TEST_F(JobFiles, TheLogSaysWhereTheFilesAreBeforeAnythingCanKillTheJob) {
  EXPECT_THAT(sh("THEN='put new res' held a --stage-out res 2>log; cat log; release a"),
              prints(HasSubstr("`clf start --data " + here / "kept`")));
}

TEST_F(JobFiles, AScriptThatSlurmWouldEndBeforeTheCopyGetsAWarning) {
  const std::string job = "export SLURM_JOB_ID=7 SLURM_JOB_NODELIST=n SLURMD_NODENAME=n; sh -c '";
  const std::string line = " clf run --stage-out f -n 1 touch f; exit'";
  EXPECT_THAT(sh(job + "SLURM_TASK_PID=$$" + line), AllOf(succeeds(), says("use `exec clf run`")));
  for (const char* guarded : {"trap : TERM; SLURM_TASK_PID=$$", "export SLURM_TASK_PID=$$; exec"}) {
    EXPECT_THAT(sh(("rm f; " + job).append(guarded).append(line)),
                AllOf(succeeds(), Not(says("exec clf run"))));
  }
}

TEST_F(JobFiles, SigtermStopsADaemonOnceItsServiceIsAStandingOne) {
  EXPECT_THAT(sh(R"sh(held a; kill -TERM $(daemons io)
      await grep -q ignoring kept/io-1.log; await grep -q ignoring kept/io-0.log
      clf start --data kept; release a
      kill -TERM $(daemons); await eval '! daemons')sh"),
              AllOf(prints(HasSubstr("already running"))));
}

TEST_F(JobFiles, StagingOutOutlastsSigtermAndDeadDaemonsButNotSigint) {
  const auto meddled = [&](const std::string& meddling) {
    return sh("export MEDDLE='grep -qx clf /proc/$PPID/comm || exit; " + meddling +
              R"sh('; rm -rf array kept
        mkdir -m 700 kept; echo reconnect = 0 > kept/clf.conf
        LD_PRELOAD=$BUILD/lib/libmeddler.so clf run --data kept --all --stage-out array -n 2 \
          "$BUILD/examples/strided" array)sh");
  };
  for (const char* meddling :
       {"kill -TERM $PPID; sleep 0.1", "kill -KILL $(pgrep -f \"clfd --data $top/\"); sleep 0.1"}) {
    EXPECT_THAT(meddled(meddling), succeeds()) << meddling;
    EXPECT_TRUE(holds_counted_doubles(here / "array")) << meddling;
  }
  EXPECT_THAT(meddled("kill -INT $PPID; sleep 0.1"), fails_with("still in clf"));
}

TEST_F(JobFiles, AServerThatDiedDuringTheJobIsRestartedForTheCopy) {
  EXPECT_THAT(sh(R"sh(clf run --stage-out res -n 1 bash -ec 'put new res; kill -KILL $(daemons io)'
                      cat res; ls tmp)sh"),
              AllOf(prints("new\n"), says("restarted")));
}

TEST_F(JobFiles, OnlyWhatThisJobWroteComesOutOfAKeptService) {
  ASSERT_THAT(sh(R"sh(clf run --data kept --stage-out res --stage-out d -n 1 bash -ec '
                        clf mkdir d; put one res; put one d/edited; put one d/removed; put one d/same'
                      echo mine | tee res > d/edited; rm d/removed)sh"),
              succeeds());
  EXPECT_THAT(sh("clf run --data kept --stage-out res -n 1 true"),
              fails_with("has not written clf:/res"));
  EXPECT_THAT(
      sh(R"sh(clf run --data kept --stage-out d -n 1 bash -ec 'put two d/new'; grep -r . res d | sort
                      clf run --data kept -n 1 sh -ec 'clf ls; clf cat res d/removed')sh"),
      prints("d/edited:mine\nd/new:two\nd/same:one\nres:mine\nd\nres\none\none\n"));
}

// `checkpointer` neither deletes nor truncates its file, and one rank writes half of what two do.
TEST_F(JobFiles, AnOutputGetsNoBytesFromAnEarlierJobWhoseCopyIsGone) {
  const std::string job = R"sh(job() {
      rm -f out; clf run --data kept --all "$@" "$BUILD/tests/bin/checkpointer" res >out &
      await grep -qs computing out; kill $!; wait $! || true; }; )sh";
  EXPECT_THAT(sh(job + "job --stage-out res -n 2; mv res first; job --stage-out res -n 1; "
                       "cmp -n 8M res first; wc -c < res"),
              AllOf(prints(std::to_string(8 << 20) + "\n"), says("starts without.*clf:/res")));
  // One that never came out may be a state to go on from.
  EXPECT_THAT(sh(job + "job -n 2; rm res; job --stage-out res -n 1; cmp res first"),
              AllOf(succeeds(), says("keep any old bytes.*clf:/res")));
}

TEST_F(JobFiles, JobsInTwoDirectoriesEachReadTheirOwnInputOrNone) {
  for (const std::string input : {"in", "in/f"}) {
    EXPECT_THAT(sh("export input=" + input + R"sh(; rm -rf a b kept *.go *.runs
        export THEN='clf cat "$PWD/$input"; clf cat $input 2>/dev/null || echo none'
        for job in a b; do
          mkdir -p $job/$(dirname $input); echo $job > $job/$input
          cd $job; held $job --all --stage-in in; cd ..
        done
        release a; release b
        cd a; echo again > $input; held c --all --stage-in in; release c)sh"),
                prints("a\nnone\nb\nnone\nagain\nagain\n"));
  }
}

TEST_F(JobFiles, AJobIsRefusedTheOnlyNameOfAnotherJobsInputUnlessTheBytesAreTheSame) {
  EXPECT_THAT(sh(R"sh(mkdir a b c; echo a | tee a/in > c/in; echo b > b/in
      cd a; THEN='clf cat in' held a --stage-in in
      cd ../b; clf run --data $kept --stage-in in -n 1 clf cat in || echo refused
      cd ../c; clf run --data $kept --stage-in in -n 1 clf cat in; release a)sh"),
              AllOf(prints("refused\na\na\n"), says("a running job has clf:/in for .*/a/in")));
}

TEST_F(JobFiles, TheLinkToASharedInputLastsUntilItsLastJobEnds) {
  EXPECT_THAT(sh(R"sh(echo shared > in; export THEN='clf cat "$PWD/in"'
      held a --all --stage-in in; held b --all --stage-in in; release a; release b
      clf run --data kept -n 1 clf ls "$PWD")sh"),
              prints("shared\nshared\n"));
}

TEST_F(JobFiles, AnOutputThatAConcurrentJobMayHaveWrittenDoesNotComeOut) {
  EXPECT_THAT(
      sh(R"sh(mkdir a b
      cd a; THEN='clf mkdir -p "$PWD"; put a "$PWD/own"' held a --all --stage-out res --stage-out own
      cd ../b; THEN='put b res; clf mkdir -p "$PWD"; put b "$PWD/own"' held b --all --stage-out res --stage-out own
      release b || echo b fails; release a || echo a fails; cd ..; grep -r . a b)sh"),
      AllOf(prints("b fails\na fails\na/own:a\nb/own:b\n"), says("may have written clf:/res")));
}

TEST_F(JobFiles, AnEarlierJobsFileInAnInputDirectoryIsNamed) {
  EXPECT_THAT(
      sh(R"sh(mkdir in; touch in/kept in/gone; clf run --data kept --stage-in in -n 1 true; rm in/gone
                      clf run --data kept --stage-in in -n 1 true)sh"),
      AllOf(succeeds(), says("files of other jobs: clf:/in/gone\n")));
}

TEST_F(JobFiles, AnOutputThatTheJobWroteOnlyLocallyCountsButAnOldOneDoesNot) {
  const std::string job = "clf run --all --stage-out f --stage-out d --stage-out 'p-*' -n 1 sh -c ";
  for (const char* text : {"first", "the second"}) {
    EXPECT_THAT(sh(job + "'mkdir -p d; echo " + text + " | tee f d/f p-1'; ls tmp"),
                prints(text + std::string("\n")));
  }
  EXPECT_THAT(sh(job + "true"),
              AllOf(fails_with("has not written clf:/f"), fails_with("has not written clf:/d"),
                    fails_with("has not written clf:/p-*")));
}

TEST_F(JobFiles, FilesThatGoWithATemporaryServiceAreNamed) {
  const std::string job = " -n 1 bash -ec 'clf mkdir d; put 1 one; put 2 two; put 3 d/three'";
  EXPECT_THAT(sh("echo > in; clf run --stage-in in --stage-out one" + job),
              AllOf(succeeds(), says("deleting .*: clf:/two, clf:/d/three\n")));
  EXPECT_THAT(sh("clf run" + job),
              AllOf(succeeds(), says("deleting .*: clf:/one, clf:/two, clf:/d/three\n")));
}

TEST_F(JobFiles, BothFilesOfAnOutputUnderTwoNamesComeOut) {
  for (const std::string data : {"", "--data kept"}) {
    EXPECT_THAT(sh("rm -f res*; echo older > res.from-clf; clf run " + data +
                   R"sh( --all --stage-out res -n 1 bash -ec '
                      clf mkdir -p "$PWD"; put relative res; put absolute "$PWD/res"' || cat res*)sh"),
                prints("relative\nolder\nabsolute\n"));
  }
}

// Their times are those that a file server with a wrong clock would give.
TEST_F(JobFiles, ALocalResultStaysWhateverItsTime) {
  EXPECT_THAT(sh(R"sh(clf run --stage-out slow --stage-out fast -n 1 bash -ec '
                        put body slow; put body fast; echo head | tee slow > fast
                        touch -d yesterday slow; touch -d tomorrow fast' || cat slow* fast*)sh"),
              prints("head\nbody\nhead\nbody\n"));
}

TEST_F(JobFiles, AnUntouchedInputThatIsDatedInTheFutureDoesNotComeBack) {
  EXPECT_THAT(sh(R"sh(echo old > f; touch -d tomorrow f
                      clf run --stage-in f --stage-out f -n 1 sh -c 'echo new > f'; cat f*)sh"),
              prints("new\n"));
}

TEST_F(JobFiles, APipeGetsNoBytesTwiceWhenTheCopyIsRepeated) {
  // The reader kills the servers once `big` has begun. Its pipe stays open for a second attempt.
  EXPECT_THAT(sh(R"sh(mkdir -m 700 kept; echo reconnect = 0 > kept/clf.conf
      { clf run --data kept --stage-out /dev/stdout=clf:/small --stage-out /dev/stdout=clf:/big \
          -n 1 bash -ec 'put small small; head -c 100M /dev/zero | clf cp /dev/stdin clf:/big' ||
        echo fails > status; } |
      { head -c 7; kill -KILL $(daemons io); cat; } | tr -d '\0'; cat status)sh"),
              AllOf(prints("small\nfails\n"), says("broke off")));
}

TEST_F(JobFiles, AnEmptyFileComesOutAgainAfterItsCopyWasRemoved) {
  EXPECT_THAT(sh(R"sh(for round in 1 2; do rm -rf res
        clf run --data kept --all --stage-out res -n 1 overwriter res/x 1 res/empty ''
      done; ls res)sh"),
              prints("empty\nx\n"));
}

TEST_F(JobFiles, AnOutputGetsNoBytesFromAnEarlierInputWhoseOriginalIsGone) {
  EXPECT_THAT(
      sh(R"sh(echo 11111111 > res; clf run --data kept --all --stage-in res -n 1 true; rm res
      clf run --data kept --all --stage-out res -n 1 overwriter res 22; cat res)sh"),
      prints("22"));
}

TEST_F(JobFiles, AnOutputThatTheJobRemovedOnlyLocallyGetsAWarning) {
  const std::string job =
      "clf run --data kept --all --stage-out res -n 1 sh -c 'LD_PRELOAD= rm -f res; exec "
      "overwriter res ";
  ASSERT_THAT(sh(job + "11'"), succeeds());
  EXPECT_THAT(sh(job + "22'; cat res"), AllOf(prints("22"), says("keep any old bytes.*clf:/res")));
}

TEST_F(JobFiles, AFileIsHiddenOnlyFromAJobThatWouldTakeItForItsLocalOne) {
  EXPECT_THAT(sh(R"sh(job() { clf run --data "$kept" --all "$@"; }
      job --stage-out run1=clf:/ck -n 1 overwriter ck 1111
      job --stage-out run2=clf:/ck -n 1 overwriter ck 22; cat run2
      printf mesh > mesh; job --stage-in mesh --stage-out res -n 1 overwriter res 3333
      clf run --data kept -n 1 clf cp -a clf:/res clf:/copy
      mkdir b; cd b; job --stage-out . -n 1 sh -c 'clf cat mesh copy; exec overwriter res 44'
      cat res)sh"),
              prints("2211mesh333344"));
}

TEST_F(JobFiles, ResultsThatStayInAKeptServiceAreWarnedOf) {
  EXPECT_THAT(sh(R"sh(clf run --data kept --stage-out res -n 1 bash -ec '
                        mkdir res; echo > res/log; put data elsewhere')sh"),
              AllOf(succeeds(), says("warning: .*res only locally")));
  EXPECT_THAT(sh(R"sh(clf run --data kept --all -n 1 overwriter out/1 one
      clf run --data kept --all --stage-out out -n 1 overwriter out/2 two)sh"),
              AllOf(succeeds(), says("warning: .*no local copy.*: clf:/out/1\n")));
}

TEST_F(JobFiles, AnEmptyFileThatIsOnlyCreatedAgainCountsAsWritten) {
  const std::string job = "clf run --data kept --all --stage-out done -n 1 overwriter done '';";
  EXPECT_THAT(sh(job + job + "wc -c < done"), prints("0\n"));
}

TEST_F(JobFiles, AResultThatWasAnInputGetsAPlainAccessTime) {
  EXPECT_THAT(sh(R"sh(echo 0 > r; clf run --all --stage-in r --stage-out r -n 1 overwriter r 1
      test "$(stat -c %x r)" = "$(stat -c %y r)")sh"),
              succeeds());
}

TEST_F(JobFiles, ATemporaryServiceIsKeptIfAnOutputWasOnlyLocalAndFilesRemain) {
  EXPECT_THAT(sh(R"sh(clf run --stage-out results -n 1 bash -ec '
        mkdir results; echo log > results/log; put data elsewhere' || ls tmp | wc -l)sh"),
              AllOf(prints("1\n"), says("nothing of results in clf.*clf:/elsewhere")));
}

TEST_F(JobFiles, AnOldFileBehindTwoLinksIsReplaced) {
  EXPECT_THAT(sh(R"sh(mkdir res st st2; ln -s ../st res/sub; ln -s ../st2/f st/f; echo old > st2/f
      clf run --all --stage-out res -n 1 overwriter res/sub/f new; cat st2/f)sh"),
              prints("new"));
}

TEST_F(JobFiles, OldAndNewLocalFilesAreToldApartInATreeTooLargeToScan) {
  EXPECT_THAT(
      sh(R"sh(mkdir -p res/a/b; (cd res; seq 5000 | xargs touch); echo old | tee res/a/b/{old,both} >&2
      clf run --all --stage-out res -n 1 sh -c '
        echo own > res/a/b/both; touch -d yesterday res/a/b/both
        exec overwriter res/a/b/old new res/a/b/both new' || grep -r . res/a | sort)sh"),
      prints("res/a/b/both.from-clf:new\nres/a/b/both:own\nres/a/b/old:new\n"));
}

// Depending on timing, Hydra prints a banner about the killed job to its standard output.
TEST_F(JobFiles, AFileThatAKilledJobHidIsPutBackByTheNext) {
  EXPECT_THAT(sh(R"sh(clf start --data kept >&2
      clf run --data kept --stage-out res -n 1 bash -ec 'put one res'; rm res
      held a --stage-out res >&2; kill -KILL ${held_jobs[a]}; release a || true
      touch in; clf run --data kept --stage-in in -n 1 clf cat res)sh"),
              prints("one\n"));
}

TEST_F(JobFiles, NoFileThatWasSetAsideGoesWithoutAWord) {
  EXPECT_THAT(sh(R"sh(clf start --data kept >&2; touch in; export CLF_CONFIG=$kept/clf.conf
      for text in one two; do
        clf mkdir -p "$PWD"; put $text "$PWD/in"; clf run --data kept --all --stage-in in -n 1 true
      done; clf cat "/.clf-earlier$PWD/in"{.1,}
      for round in 1 2 3; do rm -f res; clf run --data kept --stage-out res -n 1 bash -ec 'put 1 res'; done)sh"),
              AllOf(prints("one\ntwo\n"), says("deleting the older clf:/.clf-earlier/res")));
}

TEST_F(JobFiles, TheWorkingDirectoryComesOutFromBothItsNames) {
  for (const std::string spelling : {".", "$PWD"}) {
    EXPECT_THAT(sh("rm -rf w; mkdir w; cd w; clf run --all "
                   "--stage-out " +
                   spelling + R"sh( -n 1 overwriter relative 1 "$PWD/absolute" 2
                   find . | sort)sh"),
                prints(".\n./absolute\n./relative\n"));
  }
}

}  // namespace
}  // namespace clf::harness

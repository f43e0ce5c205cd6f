// Jobs that run on one service at the same time, and stage the same names.
#include "tests/tools/job/job_scripts.hpp"

namespace clf::harness {
namespace {

using testing::AllOf;
using testing::Not;

using ConcurrentJobs = JobFiles;

TEST_F(ConcurrentJobs, AnInputDoesNotReplaceWhatARunningJobHasWritten) {
  for (const std::string jobs :
       {"a='--stage-in state' b=state name=state", "b=. name=state", "b=state name=$PWD/w/state"}) {
    EXPECT_THAT(sh(jobs + R"sh(; rm -rf w kept *.go *.runs; mkdir w; cd w; echo old > state
        held a --all $a --stage-out state; export CLF_CONFIG=$kept/clf.conf
        clf mkdir -p "$PWD"; put new $name
        clf run --data $kept --all --stage-in $b -n 1 true || echo refused; release a; cat state)sh"),
                AllOf(prints("refused\nnew\n"), says("which a running job will stage out")))
        << jobs;
  }
}

TEST_F(ConcurrentJobs, AnInputThatARunningJobHasNotYetWrittenIsShared) {
  EXPECT_THAT(sh(R"sh(echo old > f; THEN='overwriter f new' held a --all --stage-in f --stage-out f
      for name in f "$PWD/f"; do clf run --data kept --all --stage-in "$name" -n 1 clf cat f; done
      release a; cat f)sh"),
              prints("old\nold\nnew\n"));
}

TEST_F(ConcurrentJobs, AnotherJobsInputDoesNotPassForAnOutput) {
  EXPECT_THAT(sh(R"sh(echo old > f; held a --all --stage-out f
      clf run --data kept --all --stage-in f -n 1 true; release a)sh"),
              fails_with("has not written clf:/f"));
}

TEST_F(ConcurrentJobs, AnOutputIsRefusedTheNameOfARunningJobsInput) {
  EXPECT_THAT(
      sh(R"sh(mkdir a b; echo a > a/f; cd a; THEN='clf cat f' held a --all --stage-in f; cd ../b
      for output in f 'f*'; do
        clf run --data $kept --all --stage-out "$output" -n 1 overwriter f b || echo refused
      done; release a)sh"),
      AllOf(prints("refused\nrefused\na\n"), says("has clf:/f for its input .*/a/f")));
}

TEST_F(ConcurrentJobs, AJobFailsIfAnotherHasWrittenItsInput) {
  EXPECT_THAT(sh(R"sh(mkdir a b; echo a > a/f; cd a; held a --all --stage-in f; cd ../b
      clf run --data $kept --all --stage-out . -n 1 overwriter f b || true; release a)sh"),
              fails_with("the input clf:/f was written during the job"));
}

TEST_F(ConcurrentJobs, EqualInputsAreNotSharedIfOneIsAlsoAnOutput) {
  EXPECT_THAT(sh(R"sh(mkdir a b; echo old | tee a/in > b/in
      cd a; THEN='overwriter "$PWD/in" new' held a --all --stage-in in --stage-out in
      cd ../b; THEN='clf cat "$PWD/in"; clf cat in || echo none' held b --all --stage-in in
      release a; release b; cat ../a/in)sh"),
              prints("old\nnone\nnew\n"));
}

TEST_F(ConcurrentJobs, EqualTreesAreSharedAndABlockedNameSaysWhy) {
  EXPECT_THAT(sh(R"sh(mkdir -p a/in/d b c; echo 1 > a/in/d/f; touch a/in/more; ln -s none a/in/link
      cp -a a/in b; cp -a a/in c; rm c/in/more
      cd a; held a --all --stage-in in
      cd ../b; clf run --data $kept --all --stage-in in -n 1 clf cat in/d/f "$PWD/in/d/f"
      cd ../c; clf run --data $kept --all --stage-in in -n 1 overwriter in/d/f 2 >&2 || echo blocked
      release a)sh"),
              AllOf(prints("1\n1\nblocked\n"), says("clf:/in is a link to .*use absolute names"),
                    Not(says("copy it in"))));
}

TEST_F(ConcurrentJobs, TheLastJobOfASweepReplacesTheEarlierCopies) {
  EXPECT_THAT(sh(R"sh(THEN='overwriter res/a whole' held a --all --stage-out res
      clf run --data kept --all -n 1 overwriter res/a ha
      clf run --data kept --all --stage-out res -n 1 overwriter res/b b res/a half
      release a; grep -r . res | sort)sh"),
              AllOf(prints("res/a:whole\nres/b:b\n"), says("may not have finished.*clf:/res/a")));
}

TEST_F(ConcurrentJobs, AJobThatStagesNothingIsNamedIfItRanInAnotherDirectory) {
  const std::string script = R"sh(; rm -rf *.go *.runs; mkdir -p a b
      cd a; held a --all --stage-out res
      cd ../$other; clf run --data $kept --all -n 1 overwriter res b; release a)sh";
  EXPECT_THAT(sh("other=b" + script), says("a job in .*/b ran .* may have written clf:/res"));
  EXPECT_THAT(sh("other=a" + script), AllOf(succeeds(), Not(says("may have written"))));
}

TEST_F(ConcurrentJobs, AFinishedJobDoesNotWaitForAnotherToStageIn) {
  EXPECT_THAT(sh(R"sh(touch in; mkfifo slow; held a --all --stage-in in
      clf run --data kept --stage-in slow -n 1 true &
      exec 3> slow; touch a.go
      timeout 20 tail -s 0.02 --pid ${held_jobs[a]} -f /dev/null || echo waits
      exec 3>&-; release a; wait $!)sh"),
              AllOf(prints(""), says("links .* stay in clf: another job")));
}

}  // namespace
}  // namespace clf::harness

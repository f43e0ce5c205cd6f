// Runs the checks and the example under the real mpiexec, on a local file and on clf.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <optional>
#include <sstream>

#include "tests/harness/mpi.hpp"
#include "tests/harness/service.hpp"

namespace clf::test {
namespace {

using harness::Outcome;
using testing::AllOf;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::MatchesRegex;
using testing::Not;

// The parameter says whether the files are on clf.
class Streams : public testing::TestWithParam<bool> {
 protected:
  Streams() {
    if (GetParam()) service_.emplace();
  }

  Outcome run(int ranks, std::vector<std::string> command) const {
    command[0] = harness::built(command[0]);
    command.push_back(service_ ? "clf:/streams." : scratch_ / "streams.");
    return harness::run_mpi(command, {.ranks = ranks,
                                      .preload = service_.has_value(),
                                      .config_path = service_ ? service_->config_path() : ""});
  }
  Outcome run_checks(int ranks, const std::string& filter) const {
    return run(ranks, {"tests/bin/stream_checks", "--gtest_filter=" + filter});
  }
  void expect_to_pass(int ranks, const std::string& filter) const {
    const Outcome outcome = run_checks(ranks, filter);
    EXPECT_TRUE(outcome.ok()) << outcome;
    EXPECT_THAT(outcome.out, ContainsRegex("PASSED  \\] [1-9]"));
  }

 private:
  harness::Scratch scratch_;
  std::optional<harness::Service> service_;
};

TEST_P(Streams, RandomCallsWithChangingRankCountsMatchTheModel) {
  expect_to_pass(4, "Model.*");
}

TEST_P(Streams, ModesPlainArraysTextAndTheFixtureWork) {
  expect_to_pass(4, "Interface.*");
}

TEST_P(Streams, DamageIsAnErrorOnEveryRank) {
  expect_to_pass(2, "Damage.*");
}

TEST_P(Streams, AFailureOnOneRankReachesAll) {
  expect_to_pass(3, "Failure.*");
}

// 700 files take long on clf, so there one stands for all.
TEST_P(Streams, FilesThatWereGivenUpDoNotUseUpTheCommunicators) {
  expect_to_pass(2, GetParam() ? "Abandoning.AFile*" : "Abandoning.*");
}

TEST_P(Streams, AnImplicitCloseThatLosesDataFailsTheProgram) {
  for (const char* check :
       {"Unreported.AFullDiskInTheDestructor", "Unreported.AFullDiskInFinalize"}) {
    const Outcome outcome = run_checks(2, check);
    EXPECT_EQ(outcome.status, 1) << outcome;
    EXPECT_THAT(outcome.out, HasSubstr("PASSED  ] 1 test"));
    EXPECT_THAT(outcome.err, ContainsRegex("closing failed: .*cannot write"));
  }
  const Outcome harmless = run_checks(2, "Unreported.AFailedCloseOfAFileThatWasOnlyRead");
  EXPECT_TRUE(harmless.ok()) << harmless;
  EXPECT_THAT(harmless.err, AllOf(HasSubstr("closing failed"), Not(HasSubstr("lost"))));
}

TEST_P(Streams, AnExceptionThatLosesWritesAndAMissingSideFileAreWarnedOf) {
  const Outcome thrown = run_checks(2, "Unreported.AnExceptionThatEndsAnUpdate");
  EXPECT_TRUE(thrown.ok()) << thrown;
  EXPECT_THAT(thrown.err, ContainsRegex("AnUpdate.file: an exception .* lost"));
  const Outcome unchecked = run_checks(2, "Unreported.ALostSideFile");
  EXPECT_TRUE(unchecked.ok()) << unchecked;
  EXPECT_THAT(unchecked.err, MatchesRegex("[^\n]*ALostSideFile.file.meta is missing[^\n]*\n"));
}

TEST_P(Streams, FinalizeClosesAFileAndACrashLeavesItMarked) {
  const Outcome abandoning = run_checks(2, "Ending.InFinalizeWhileOthers*");
  EXPECT_EQ(abandoning.status, 1) << abandoning;
  EXPECT_THAT(abandoning.err, HasSubstr("closing failed"));
  expect_to_pass(2, "Ending.InFinalize");
  EXPECT_FALSE(run_checks(2, "Ending.InACrash").ok());
  expect_to_pass(3, "Ending.Afterwards");
}

// Thrown up at v, a ball is at 0.1 n (v - (n - 1) / 2) after n steps; it records from n = 0 on.
TEST_P(Streams, TheExampleRecordsEachBallUntilItLands) {
  const Outcome outcome = run(2, {"examples/trajectories"});
  ASSERT_TRUE(outcome.ok()) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("holds double[62][10000][2]\n"));
  EXPECT_THAT(outcome.out, HasSubstr("ball 0: 22 points, the last at x = 6.3\n"));
  EXPECT_THAT(outcome.out, HasSubstr("ball 9999: 62 points, the last at x = 18.3\n"));
}

INSTANTIATE_TEST_SUITE_P(On, Streams, testing::Bool(),
                         [](const auto& each) { return each.param ? "clf" : "local"; });

TEST(StreamsLibrary, ExportsOnlyItsPublicInterface) {
  const Outcome symbols = harness::run({"nm", "--dynamic", "--defined-only", "--demangle",
                                        harness::built("lib/libclf_streams.so.0")});
  ASSERT_THAT(symbols.out, HasSubstr("clf::streams::File::close()")) << symbols;
  std::istringstream lines(symbols.out);
  for (std::string line; std::getline(lines, line);) {
    EXPECT_THAT(line, ContainsRegex("^[0-9a-f]+ . ([a-z ]+ for )?clf::streams::"
                                    "(Error|File::|Stream::|to_plain_array)"));
  }
}

}  // namespace
}  // namespace clf::test

// clf-bench on a clf service, through libclf_romio.so.
#include "tests/harness/service.hpp"
#include "tests/mpi_bench/fixture.hpp"

namespace clf::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::SizeIs;
using testing::StartsWith;

class BenchOnClf : public Bench {
 protected:
  BenchOnClf() { config_path = service.config_path(); }
  void TearDown() override { EXPECT_EQ(service.clf({"ls", directory}).out, ""); }

  harness::Service service;
  std::string directory = "clf:/";
};

TEST_F(BenchOnClf, EveryPatternVerifiesWithBothKindsOfCall) {
  const json results = report(4,
                              "--scale 0.005 --target clf:/ --target clf:/beside --calls "
                              "independent --hint striping_unit=4099" +
                                  once);
  EXPECT_THAT(column<std::string>(results, "/targets/1/calls"), SizeIs(8));
  EXPECT_EQ(results["targets"][1]["hints_in_effect"]["striping_unit"], "4099");
}

TEST_F(BenchOnClf, CountersGiveWhatTheTimedPartsAdd) {
  harness::write_file(service.scratch() / "counters",
                      "LD_PRELOAD= " + built("bin/clf") + " status --json | " +
                          "jq '{written: [.daemons[].counters.bytes_written] | add}'");
  std::filesystem::permissions(service.scratch() / "counters", std::filesystem::perms::owner_all);
  const json results = report(2, "--pattern cyclic8 --scale 0.015625 --target clf:/ --counters " +
                                     service.scratch() / "counters" + once);
  const json& target = results["patterns"][0]["targets"][0];
  EXPECT_EQ(target["write_counters"]["written"]["median"], 1 << 20);
  EXPECT_EQ(target["read_counters"]["written"]["median"], 0);
  EXPECT_THAT(failure(run(2, "--pattern contig --scale 0.01 --target clf:/ --counters date")),
              HasSubstr("--counters"));
}

TEST_F(BenchOnClf, DisjointViewsTakeNoLockInAtomicMode) {
  const std::string targets =
      " --target clf:/ --atomic --target clf:/ --atomic --calls independent";
  report(4, "--pattern block3d,tile,flash,cyclic64,irregular --scale 0.02" + targets + once);
  EXPECT_EQ(service.counter("locks"), 0);
  // The views of contig have no end, so they overlap.
  report(2, "--pattern contig --scale 0.05" + targets + once);
  EXPECT_GT(service.counter("locks"), 0);
}

TEST_F(BenchOnClf, EveryPatternVerifiesWhenWrittenBesideWork) {
  const json results = report(
      3, "--overlap 1 --scale 0.002 --target clf:/ --target clf:/ --calls independent" + once);
  EXPECT_THAT(column<double>(results, "/targets/1/overlap/median/both_seconds"), SizeIs(8));
}

TEST_F(BenchOnClf, AHintSelectsClfForAViewOfTwoToThe36Pieces) {
  directory = "clf:" + scratch.path();
  const json results =
      report(4, "--pattern hugeview --target DIR --hint romio_filesystem_type=clf" + once);
  // Four pieces of 8 bytes need a period of 37, the next prime.
  EXPECT_THAT(column<int64_t>(results, "/bytes"), ElementsAre(37 << 17));
  EXPECT_EQ(results["targets"][0]["hints_in_effect"]["romio_filesystem_type"], "clf");
}

TEST_F(BenchOnClf, ABadHintAndAStoppedServiceAreReported) {
  EXPECT_THAT(failure(run(2, "--target clf:/ --label x --hint clf_collective=fastest")),
              HasSubstr("fastest"));
  service.stop();
  EXPECT_THAT(failure(run(2, "--target clf:/")), HasSubstr("clf start"));
  service.start();
}

TEST_F(BenchOnClf, StockTargetsPassOverPreloadedLibraries) {
  const Outcome outcome = run(2,
                              "--pattern cyclic8 --scale 0.01 --target DIR --stock --target clf:/ "
                              "--target DIR --stock --calls independent" +
                                  once,
                              "trace");
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_THAT(lines_after(outcome.err, "create "),
              testing::AllOf(testing::Not(SizeIs(0)), Each(StartsWith("clf:/"))));
  EXPECT_THAT(failure(run(2, "--target clf:/ --stock")), HasSubstr("create clf:/"));
}

TEST_F(BenchOnClf, StreamsVerifyInEveryModeOnEachTarget) {
  const json results = report(3, "streams --scale 0.01 --target clf:/ --target DIR" + once);
  EXPECT_EQ(results["vps"], 655);
  ASSERT_THAT(results["targets"], SizeIs(2));
  for (const json& target : results["targets"]) {
    const json& rows = target["rows"];
    Words modes;
    for (const json& row : rows) modes.push_back(row["mode"]);
    EXPECT_THAT(
        modes, ElementsAre("plain", "NB", "CB", "IB", "IB masked", "IB staggered", "IB elemental"));
    const auto rate = [&](int row) -> double {
      return rows[row]["write"]["mib_per_second"]["median"];
    };
    EXPECT_DOUBLE_EQ(rows[1]["write"]["share_of_baseline"], rate(1) / rate(0));
    EXPECT_DOUBLE_EQ(rows[3]["write"]["share_of_baseline"], rate(3) / rate(1));
  }
}

TEST_F(BenchOnClf, AFlippedBitIsFound) {
  const Outcome outcome =
      run(2, "--pattern contig --scale 0.001 --target clf:/", "flip_a_written_bit");
  EXPECT_THAT(failure(outcome), HasSubstr("checking the file: wrong data"));
}

}  // namespace
}  // namespace clf::test

// scripts/bench-report on runs of the real clf-bench.
#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "tests/harness/mpi.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::harness {
namespace {

using nlohmann::json;
using testing::HasSubstr;

Outcome report(const Scratch& runs) {
  return run({CLF_SOURCE_DIR "/scripts/bench-report", runs.path()});
}

// A run whose rates are replaced by known ones.
void record(const Scratch& runs, const std::string& name, const std::string& pattern,
            double two_phase) {
  const Scratch files;
  const Outcome outcome =
      run_mpi({built("bin/clf-bench"), "--pattern", pattern, "--piece", "8", "--scale", "0.002",
               "--repetitions", "1", "--json", "--target", files.path(), "--label", "clf",
               "--target", files.path(), "--label", "ROMIO two-phase"},
              {.ranks = 1, .preload = false});
  ASSERT_TRUE(outcome.ok()) << outcome;
  json results = json::parse(outcome.out);
  json& targets = results["patterns"][0]["targets"];
  for (const char* figure : {"median", "min", "max"}) {
    targets[0]["write_mib_per_second"].at(figure) = 3000;
    targets[0]["read_mib_per_second"].at(figure) = 6000;
    targets[1]["write_mib_per_second"].at(figure) = two_phase;
    targets[1]["read_mib_per_second"].at(figure) = two_phase;
  }
  write_file(runs / (name + ".json"), results.dump());
}

TEST(BenchReport, GivesRatiosMarksMissedTargetsAndDrawsTheSweep) {
  const Scratch runs;
  EXPECT_THAT(report(runs).err, HasSubstr("has no run"));
  record(runs, "patterns-cyclic8", "cyclic8", 150);
  record(runs, "sweep-8", "sweep", 60);
  const Outcome outcome = report(runs);
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr("| cyclic8 | **20** / 40 |"));
  EXPECT_THAT(outcome.out, HasSubstr("| 8 B | 3000 (3000-3000) / 6000 (6000-6000) | 50 / 100 |"));
  EXPECT_EQ(read_file(runs / "report.md"), outcome.out);
  EXPECT_THAT(read_file(runs / "sweep.svg"), HasSubstr("ROMIO two-phase"));
}

}  // namespace
}  // namespace clf::harness

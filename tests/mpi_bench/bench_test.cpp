// clf-bench on a local file, with the system's MPICH.
#include <algorithm>
#include <csignal>
#include <set>

#include "tests/mpi_bench/fixture.hpp"

namespace clf::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::SizeIs;
using testing::StartsWith;

class BenchRanks : public Bench, public testing::WithParamInterface<int> {};

TEST_P(BenchRanks, EveryPatternVerifiesOnALocalFile) {
  // The scale leaves rows and planes that do not divide evenly, and some ranks with nothing.
  const json results =
      report(GetParam(), "--scale 0.0023 --target ufs:DIR --target DIR --calls independent" + once);
  EXPECT_THAT(column<std::string>(results, "/name"),
              ElementsAre("contig", "small", "block3d", "tile", "flash", "cyclic64", "cyclic8",
                          "irregular"));
  const int64_t ranks = GetParam();
  EXPECT_THAT(
      column<int64_t>(results, "/bytes"),
      ElementsAre(ranks * 154350, ranks * 5 * 4096, 1 * 256 * 256 * 16, ranks * 1024 * 768 * 3,
                  ranks * 1 * 512 * 24 * 8 * 4, 19 * 8192, 19 * 8192, 2412 * 40));
  EXPECT_THAT(column<double>(results, "/targets/1/read_mib_per_second/median"),
              Each(testing::Gt(0)));
}

INSTANTIATE_TEST_SUITE_P(, BenchRanks, testing::Values(1, 2, 3, 4, 6),
                         testing::PrintToStringParamName());

TEST_F(Bench, PatternsOnRequestVerifyAndCountTheBytesWritten) {
  const json results = report(
      4,
      "--pattern columns,halo,tiny,sparse --piece 10 --density 0.25 --scale 0.015625 --target DIR" +
          once);
  const std::vector<int64_t> expected{1 << 20, 4 * 1024 * 768 * 3, 4 * 313 * 64, 4 * 1024 * 10};
  for (size_t i = 0; i < expected.size(); ++i)
    EXPECT_EQ(results["patterns"][i]["bytes"], expected[i]);
}

TEST_F(Bench, TheFurtherDecompositionsVerifyAndCoverTheirArrays) {
  const std::string rest = " --scale 0.03125 --target DIR" + once;
  EXPECT_THAT(
      column<int64_t>(report(4, "--pattern btio,block4d,block2d,colcyclic" + rest), "/bytes"),
      ElementsAre(102 * 102 * 102 * 40, 64 * 64 * 64 * 8, 256 * 8192, 256 * 8192));
  EXPECT_THAT(column<int64_t>(report(3, "--pattern block4d,block2d,colcyclic" + rest), "/bytes"),
              Each(2 << 20));
  EXPECT_THAT(failure(run(2, "--pattern btio" + rest), 2), HasSubstr("square number of ranks"));
}

TEST_F(Bench, TheSweepRunsOnceForEachSizeOfPiece) {
  const json results =
      report(2, "--pattern sweep --piece 1,16,4096 --scale 0.015625 --target DIR" + once);
  EXPECT_THAT(column<int64_t>(results, "/piece"), ElementsAre(1, 16, 4096));
  EXPECT_THAT(column<int64_t>(results, "/bytes"), ElementsAre(128 << 10, 1 << 20, 1 << 20));
}

TEST_F(Bench, TheFloorIsATargetAndLeavesNoFile) {
  const json results = report(2, "--pattern contig --scale 0.01 --target DIR --floor DIR" + once);
  const json& floor = results["patterns"][0]["targets"][1];
  EXPECT_EQ(floor["label"], "floor");
  EXPECT_GT(floor["write_mib_per_second"]["median"], 0);
  EXPECT_THAT(failure(run(2, "--pattern contig --scale 0.01 --target DIR --floor DIR/no" + once)),
              HasSubstr("/no is not a directory"));
}

TEST_F(Bench, SyncEndsEachWriteAndAColdReadNeedsTheFilesDirectory) {
  const std::string arguments = "--pattern cyclic64 --scale 0.01 --target DIR" + once;
  EXPECT_THAT(lines_after(run(2, arguments, "trace").err, "sync"), SizeIs(0));
  EXPECT_THAT(lines_after(run(2, arguments + " --sync", "trace").err, "sync"), SizeIs(1));
  const harness::Scratch elsewhere;
  EXPECT_THAT(failure(run(2, arguments + " --cold " + elsewhere.path())), HasSubstr("--cold"));
}

TEST_F(Bench, MetadataRatesLeaveNoFile) {
  const std::string arguments = "metadata --scale 0.05 --target DIR" + once;
  const json results = report(2, arguments);
  EXPECT_EQ(results["files_per_rank"], 5);
  for (const char* operation : {"create", "open", "size", "delete", "open_all"})
    EXPECT_GT(results["targets"][0]["per_second"][operation]["median"], 0) << operation;
  EXPECT_THAT(failure(run(2, arguments, "fill_the_disk")), HasSubstr("Not enough space"));
}

TEST_F(Bench, CheckpointsAreVerifiedAndLeaveNoFile) {
  const std::string arguments = "checkpoint --pattern cyclic64 --scale 0.01 --target DIR";
  const json targets =
      report(2, arguments + " --floor DIR --repetitions 2")["patterns"][0]["targets"];
  const json& target = targets[0];
  EXPECT_GT(targets[1]["drain_mib_per_second"]["min"], 0);
  for (const char* figure : {"program_seconds", "drain_mib_per_second", "path_call_ratio"}) {
    EXPECT_THAT(target[figure]["samples"], SizeIs(2)) << figure;
    EXPECT_GT(target[figure]["min"], 0) << figure;
  }
  EXPECT_THAT(failure(run(2, arguments + " --calls independent", "fill_the_disk")),
              HasSubstr("Not enough space"));
  EXPECT_THAT(failure(run(2, arguments + " --sync"), 2), HasSubstr("does not apply to checkpoint"));
}

TEST_F(Bench, PatternsMakeTheCallsOfTheirDefinitions) {
  const Outcome outcome =
      run(4, "--pattern small,block3d,tile,flash --scale 0.1 --target DIR" + once, "trace");
  ASSERT_TRUE(outcome.ok()) << outcome;
  // Every pattern runs once for memory and once for speed.
  EXPECT_EQ(lines_after(outcome.err, "independent "), Words(2 * 200, "4096"));
  const Words sizes = lines_after(outcome.err, "collective ");
  const auto calls_of = [&](int size) { return std::ranges::count(sizes, std::to_string(size)); };
  EXPECT_EQ(calls_of(13 * 128 * 256 * 16), 2 * 1);
  EXPECT_EQ(calls_of(1024 * 768 * 3), 2 * 2);
  EXPECT_EQ(calls_of(8 * 512 * 24 * 8), 2 * 4);
  EXPECT_THAT(sizes, SizeIs(2 * 7));
}

TEST_F(Bench, TargetsAlternateWithNewFilesAndNewTypes) {
  const Outcome outcome = run(
      2, "--pattern cyclic64 --scale 0.01 --repetitions 2 --target DIR/a --target DIR/b", "trace");
  ASSERT_TRUE(outcome.ok()) << outcome;
  const Words names = lines_after(outcome.err, "create " + scratch.path() + "/");
  std::string order;
  for (const std::string& name : names) order += name.front();
  // After the trials of the targets and of memory come the warm-up and the two repetitions.
  EXPECT_THAT(order, testing::EndsWith("abbaab"));
  EXPECT_THAT(std::set(names.begin(), names.end()), SizeIs(names.size()));
  EXPECT_THAT(lines_after(outcome.err, "new view"), SizeIs(2 * 2 * 4));
  EXPECT_THAT(lines_after(outcome.err, "old view"), SizeIs(0));
}

TEST_F(Bench, JsonHasMediansRangesAndRatiosOfTheSamples) {
  const json results =
      report(2, "--pattern irregular --scale 0.01 --repetitions 3 --target DIR --target ufs:DIR");
  const json& targets = results["patterns"][0]["targets"];
  for (const std::string direction : {"write", "read"}) {
    const json& first = targets[0][direction + "_mib_per_second"];
    const json& second = targets[1][direction + "_mib_per_second"];
    EXPECT_THAT(
        second["samples"].get<std::vector<double>>(),
        testing::WhenSorted(ElementsAre(second["min"].get<double>(), second["median"].get<double>(),
                                        second["max"].get<double>())));
    EXPECT_DOUBLE_EQ(targets[1]["first_over_this"][direction].get<double>(),
                     first["median"].get<double>() / second["median"].get<double>());
  }
}

TEST_F(Bench, HintsAndCallsBelongToTheTargetBeforeThem) {
  const json results =
      report(2,
             "--pattern contig,cyclic8 --scale 0.001 --target DIR --label plain --hint "
             "cb_buffer_size=65536 --target DIR --label forced --calls two-phase" +
                 once);
  const json& plain = results["targets"][0]["hints_in_effect"];
  const json& forced = results["targets"][1]["hints_in_effect"];
  EXPECT_EQ(plain["cb_buffer_size"], "65536");
  EXPECT_NE(forced["cb_buffer_size"], "65536");
  EXPECT_EQ(plain["romio_cb_write"], "automatic");
  EXPECT_EQ(forced["romio_cb_write"], "enable");
  EXPECT_EQ(forced["romio_cb_read"], "enable");
  EXPECT_THAT(column<std::string>(results, "/targets/0/calls"),
              ElementsAre("independent", "collective"));
  EXPECT_EQ(results["patterns"][0]["targets"].size(), 1);
  EXPECT_EQ(results["patterns"][1]["targets"][1]["calls"], "two-phase");
}

TEST_F(Bench, AtomicModeIsSetOnTheFilesOfItsTargetAlone) {
  const std::string arguments = "--pattern tile --scale 0.01 --target DIR" + once;
  EXPECT_THAT(lines_after(run(2, arguments, "trace").err, "atomicity "), ElementsAre());
  const Outcome outcome = run(2, arguments + " --target DIR --atomic", "trace");
  // The trial of the target, then a write and a read for memory and for speed.
  EXPECT_EQ(lines_after(outcome.err, "atomicity "), Words(5, "1")) << outcome;
  EXPECT_THAT(outcome.out, HasSubstr(scratch.path() + " atomic "));
}

TEST_F(Bench, ForOverlapALoneRankStartsFourStridedSharesWithAndWithoutWork) {
  const std::string arguments =
      "--overlap 2 --pattern cyclic64 --scale 0.015625 --target DIR --label x --calls independent" +
      once;
  const Outcome outcome = run(1, arguments, "trace");
  // A quarter of 128 rows of 8192 bytes.
  EXPECT_EQ(lines_after(outcome.err, "nonblocking "), Words(2 * 4, "262144")) << outcome;
  EXPECT_THAT(outcome.out, testing::ContainsRegex("\ncyclic64 +x( +[0-9.]+){3} +-?[0-9]+%"));
  EXPECT_THAT(failure(run(1, arguments, "flip_a_written_bit")),
              HasSubstr("checking the file: wrong data for file offset 5"));
  EXPECT_THAT(failure(run(1, arguments, "fill_the_disk")), HasSubstr("iwrite: Not enough space"));
}

TEST_F(Bench, TheHiddenShareFollowsFromTheThreeTimesOfTheMedianRepetition) {
  const json results =
      report(1, "--overlap 1 --pattern block3d --scale 0.01 --repetitions 3 --target DIR");
  const json& overlap = results["patterns"][0]["targets"][0]["overlap"];
  std::vector<double> shares;
  for (const json& sample : overlap["samples"]) {
    const double write = sample["write_seconds"], work = sample["work_seconds"];
    shares.push_back(sample["hidden"]);
    EXPECT_DOUBLE_EQ(shares.back(), (write + work - sample["both_seconds"].get<double>()) / write);
  }
  EXPECT_THAT(shares, testing::WhenSorted(ElementsAre(
                          testing::_, overlap["median"]["hidden"].get<double>(), testing::_)));
}

TEST_F(Bench, TheTableSaysWhetherTheShimIsActive) {
  const std::string arguments = "--pattern contig --scale 0.001 --target DIR --label here" + once;
  const std::string table = run(2, arguments).out;
  EXPECT_THAT(table, HasSubstr("Yield shim: active"));
  EXPECT_THAT(table, testing::ContainsRegex("\ncontig +here +[0-9.]+ \\([0-9.]+-[0-9.]+\\)"));
  shim = false;
  EXPECT_THAT(run(1, arguments).out, HasSubstr("Yield shim: not active"));
}

TEST_F(Bench, MemoryCountsWhatADriverBorrowsOrKeepsButNotTheBuffers) {
  // A rank's buffer for flash is 24 MiB. ROMIO's own needs stay under 16 MiB at this scale.
  const auto peaks = [&](const std::string& interpose) {
    return column<int64_t>(
        report(2, "--pattern flash,tile --scale 0.1 --target DIR" + once, interpose),
        "/targets/0/peak_memory_bytes");
  };
  EXPECT_THAT(peaks(""), Each(testing::Lt(16 << 20)));
  EXPECT_THAT(peaks("keep_24_mib"), Each(testing::Ge(23 << 20)));
  EXPECT_THAT(peaks("borrow_40_mib"), Each(testing::Ge(39 << 20)));
}

TEST_F(Bench, AFlippedBitInTheFileIsFoundAtItsOffset) {
  EXPECT_THAT(contig_failure("flip_a_written_bit"),
              HasSubstr("checking the file: wrong data for file offset 65541"));
}

TEST_F(Bench, DataThatReadsBackRightFromTheWrongPlaceIsFound) {
  EXPECT_THAT(contig_failure("swap_regions"), HasSubstr("checking the file: wrong data"));
}

TEST_F(Bench, AShortWriteAndAnOverlongFileAreFound) {
  EXPECT_THAT(contig_failure("write_short"), HasSubstr("rank 1: write: the count"));
  EXPECT_THAT(contig_failure("write_past_the_end"), HasSubstr("bytes instead of 131072"));
}

TEST_F(Bench, AWrongReadIsFound) {
  const auto message = [&](const std::string& pattern, const std::string& interpose) {
    return failure(run(2, "--scale 0.01 --target DIR --pattern " + pattern + once, interpose));
  };
  // Rank 1 begins at column 8 of cyclic8, and flash begins with a guard cell.
  EXPECT_THAT(message("cyclic8", "flip_a_read_bit"),
              HasSubstr("read back: wrong data for file offset 13:"));
  EXPECT_THAT(message("cyclic8", "read_elsewhere"), HasSubstr("read back: wrong data"));
  EXPECT_THAT(message("flash", "flip_a_read_bit"), HasSubstr("byte 5 of the buffer is outside"));
}

TEST_F(Bench, AFailureOnOneRankEndsAllWithItsCause) {
  EXPECT_THAT(contig_failure("fill_the_disk"), HasSubstr("rank 1: write: Not enough space"));
}

TEST_F(Bench, ARankThatLeavesACollectiveDoesNotHangTheOthers) {
  const Outcome outcome = run(2, "--pattern cyclic8 --scale 0.001 --target DIR", "fill_the_disk");
  EXPECT_THAT(failure(outcome), HasSubstr("rank 1: write: Not enough space"));
}

TEST_F(Bench, AFileOfSomeoneElseIsNeitherOverwrittenNorRemoved) {
  const Outcome outcome = run(2, "--target DIR", "take_the_name");
  EXPECT_EQ(outcome.status, 1) << outcome;
  ASSERT_THAT(files(), SizeIs(1));
  EXPECT_EQ(harness::read_file(files().front()), "someone else's");
}

TEST_F(Bench, ATargetThatIsAFileIsLeftAlone) {
  harness::write_file(scratch / "data", "precious");
  const Outcome outcome = run(2, "--pattern contig --scale 0.001 --target DIR/data" + once);
  EXPECT_THAT(outcome.out, HasSubstr(scratch / "data.clf-bench.*")) << outcome;
  EXPECT_THAT(files(), ElementsAre(scratch / "data"));
  EXPECT_EQ(harness::read_file(scratch / "data"), "precious");
}

TEST_F(Bench, AnInterruptedRunRemovesItsFile) {
  harness::Process process(
      command("--pattern contig --scale 0.01 --repetitions 100000 --target DIR"));
  ASSERT_TRUE(process.await_output("MiB/s"));
  kill(process.pid(), SIGINT);
  EXPECT_THAT(failure(process.wait()), HasSubstr("interrupted"));
}

TEST_F(Bench, WhatCannotWorkIsRefusedWithItsCause) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"--target DIR --target ufs:DIR/missing/", "does not exist"},
      {"--target nosuch:/", "nosuch:/: create nosuch:/clf-bench."},
      {"--target DIR --pattern hugeview", "ROMIO would list every piece"},
      {"--target DIR --pattern cyclic8 --scale 1000", "2^31"},
      {"--target DIR --pattern tile --scale 1000000", "do not fit in this host's memory"},
  };
  for (const auto& [arguments, cause] : cases)
    EXPECT_THAT(failure(run(2, arguments)), HasSubstr(cause));
}

TEST_F(Bench, ABadCommandLineIsRefusedWithItsCause) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"--json", "no --target"},
      {"--target --json", "--target"},
      {"--target DIR --fast", "'--fast'"},
      {"--target DIR extra", "unexpected argument 'extra'"},
      {"--target DIR --pattern tile,cyclic9", "'cyclic9': expected one of contig, small"},
      {"--target DIR --calls both", "'both': expected one of auto"},
      {"--target DIR --hint striping_unit", "expected KEY=VALUE"},
      {"--hint a=b --target DIR", "must follow its --target"},
      {"--target DIR --target DIR", "give one a --label"},
      {"--target DIR --scale nan", "--scale"},
      {"--target DIR --overlap 0", "--overlap must be from 1"},
      {"--target DIR --piece 8,big", "--piece 'big'"},
      {"--floor DIR --hint a=b", "--hint does not apply to --floor"},
      {"metadata --target DIR --sync", "--sync does not apply to metadata"},
      {"--target DIR --repetitions 0", "at least 1"},
  };
  for (const auto& [arguments, cause] : cases)
    EXPECT_THAT(failure(run(2, arguments), 2), HasSubstr(cause));
}

TEST_F(Bench, HelpNeedsNoMpiexec) {
  const Outcome outcome = harness::run(command("--help"));
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_THAT(outcome.out, StartsWith("Usage:"));
  EXPECT_THAT(outcome.out, HasSubstr("\n  irregular"));
}

TEST_F(Bench, StreamsPrintATableAndReportFaults) {
  const std::string arguments = "streams --scale 0.01 --target DIR" + once;
  const Outcome outcome = run(2, arguments);
  EXPECT_THAT(lines_after(outcome.out, "CB  "), ElementsAre(testing::EndsWith("% of NB")))
      << outcome;
  EXPECT_THAT(failure(run(2, arguments, "flip_a_read_bit")), HasSubstr("read back wrong"));
  EXPECT_THAT(failure(run(2, arguments, "flip_a_written_bit")), HasSubstr("checksum"));
  EXPECT_THAT(failure(run(1, arguments + " --pattern tile"), 2), HasSubstr("does not apply"));
}

}  // namespace
}  // namespace clf::test

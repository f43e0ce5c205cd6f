// The checks of driver_ranks on files in clf's store, and from outside what the ranks cannot see.
#include <csignal>
#include <filesystem>
#include <future>
#include <thread>

#include "tests/mpi_io/driver/driver_fixture.hpp"

namespace clf::harness {
namespace {

using testing::HasSubstr;

// CMakeLists.txt runs the tests of each of these through one of the two libraries alone.
using Adio = Driver;
using Front = Driver;

TEST_F(Driver, IsSelectedByPrefixHintHintsFileOrEnvironment) {
  expect_pass("Selection.*", on_service());
  expect_pass("SelectedFromOutside.*", on_service({{"ROMIO_FSTYPE_FORCE", "clf:"}}));
  expect_pass(
      "SelectedFromOutside.*:HintsFile.*",
      on_service(hints_file("# Mine\r\nromio_filesystem_type clf\r\nstriping_unit 3K\r\n")));
  expect_pass("FaultyHintsFile.*", on_service(hints_file("cb_nodes 1\nclf_summary\n")));
}

TEST_F(Driver, ReadsHintsFilesAsPeopleSaveThemAndNamesTheirFaults) {
  expect_pass("TypedHints.*", on_service({}, 2));
}

TEST_F(Driver, SummarisesAFileAtCloseIfAHintAsks) {
  expect_pass("Summary.*", on_service());
  expect_pass("SummaryFromOutside.*",
              on_service(hints_file("\xEF\xBB\xBF"
                                    "CLF_Summary Enable\r\n # a-comment\r\nstriping_unit 4K\r\n"
                                    "cb_buffer_size=1M #c\r\nclf_seiving disable\r\n")));
}

TEST_F(Adio, WorksWhenLinkedInsteadOfPreloaded) {
  MpiOptions options = on_service();
  options.preload = false;
  const Outcome outcome = launch("Selection.*", options, "driver_ranks_linked");
  EXPECT_TRUE(outcome.ok()) << outcome;
}

TEST_F(Driver, HonoursModesSizesAndHints) {
  expect_pass("Modes.*:Sizes.*:Hints.*", on_service());
}

TEST_F(Driver, ACallThatFailsAtAnyStepChangesNothing) {
  expect_pass("Plans/FailedCall.NoComm*:DaemonDown.*:BadArguments.*:DeleteOnClose.*", on_service());
}

TEST_F(Driver, TellsOfALocalFileThatTheProgramMayHaveMeant) {
  expect_pass("LocalNamesake.*", on_service({{"ROMIO_FSTYPE_FORCE", "clf:"}}, 2));
}

TEST_F(Adio, AProgramWithOnlyASessionGetsTheErrorOfStockMpich) {
  const Outcome outcome = run_mpi({mpi_program("odd_ends"), "session"}, on_service({}, 1));
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_THAT(outcome.out, testing::ContainsRegex("not initialized.*not initialized"));
}

// In Intel MPI a session starts all of MPI.
TEST_F(Front, AProgramWithOnlyASessionIsServedOrRefusedWithTheCause) {
  const Outcome outcome = run_mpi({mpi_program("odd_ends"), "session"}, on_service({}, 1));
  const bool served = service.counter("lookups") > 0;
  EXPECT_TRUE(outcome.ok()) << outcome;
  EXPECT_EQ(outcome.out.starts_with("success"), served) << outcome;
  EXPECT_EQ(outcome.err.find("clf needs MPI_Init") == std::string::npos, served) << outcome;
  EXPECT_EQ(service.clf({"ls", "clf:/"}).out, "");
}

TEST_F(Front, OffersTheNewerCallsOnRequests) {
  expect_pass("NewerCalls.*", on_service());
}

TEST_F(Front, ReportsAHintThatNeedsRomiosMethodsAsIgnored) {
  expect_pass("WithoutGenericMethods.*", on_service());
}

// Runs odd_ends below a shell that prints its status. A launcher's own tells nothing after an exit
// without MPI_Finalize: Open MPI's always fails, and Hydra's does if it sees the rank's socket
// close before it can wait for the rank.
std::vector<std::string> with_own_status(const std::string& how) {
  return {"sh", "-c", R"("$0" "$1"; echo "status $?.")", mpi_program("odd_ends"), how};
}

TEST_F(Driver, AProgramThatNeverClosesItsFileHasItsBytesStoredOrFails) {
  const auto end = [&](const std::string& how) {
    return run_mpi({mpi_program("odd_ends"), how}, on_service({}, 1));
  };
  const Outcome held = run_mpi(with_own_status("held"), on_service({}, 1));
  EXPECT_THAT(held.out, HasSubstr("status 0.")) << held;
  EXPECT_EQ(service.clf({"cat", "clf:/file"}).out, "kept");
  for (const char* how : {"held lost", "held lost finalize", "posted lost finalize"}) {
    const Outcome outcome = end(how);
    EXPECT_NE(outcome.status, 0) << how;
    EXPECT_THAT(outcome.err, HasSubstr("deleted")) << how;
  }
  EXPECT_THAT(end("lost finalize").err, HasSubstr("clf: an MPI-IO call fails"))
      << "the program ignores the result";
}

TEST_F(Driver, AnExitWithoutFinalizeFailsIfAnotherRankMayHoldBytesBack) {
  const auto end = [&](const std::string& how, int ranks) {
    return run_mpi({mpi_program("odd_ends"), how}, on_service({}, ranks));
  };
  const Outcome outcome = end("held world", 2);
  EXPECT_NE(outcome.status, 0);
  EXPECT_THAT(outcome.err, HasSubstr("without MPI_Finalize"));
  for (const char* how : {"held world finalize", "held world handler"})
    EXPECT_TRUE(end(how, 2).ok()) << how;
  const Outcome failed = run_mpi(with_own_status("posted fail"), on_service({}, 1));
  EXPECT_THAT(failed.out, HasSubstr("status 3.")) << failed;
  EXPECT_EQ(service.clf({"cat", "clf:/file"}).out.size(), 64 << 20);
}

TEST_F(Driver, MovesTheRightBytesAndCountsThem) {
  expect_pass("Own/*:Pointers.*:Nonblocking.*:Threads.*", on_service());
}

TEST_F(Driver, OffersLayoutsAndWriteBehind) {
  expect_pass("Layout.*:WriteBehind.*", on_service());
  expect_pass("NeverClosed.*", on_service({}, 1));
  EXPECT_EQ(service.clf({"cp", "clf:/unclosed", "/dev/stdout"}).out, "kept");
}

TEST_F(Driver, AMatchingLayoutTakesOneStreamForEachRankAndNoScatter) {
  for (const char* layout : {"view", "(0,7,-,1,8,2)", "shape=1024;element=8;dist=CYCLIC;grid=2"}) {
    const auto servers = count("Matched.*", on_service({{"LAYOUT", layout}}, 2));
    for (const Counters& server : {servers[1], servers[2]}) {
      EXPECT_EQ(server.at("bytes_written"), 1 << 20) << layout;
      EXPECT_EQ(server.at("disk_writes"), 3) << layout;
      if (layout != std::string_view("view")) {
        EXPECT_EQ(server.at("requests"), 5) << "one for each disk call";
      }
      EXPECT_EQ(server.at("disk_reads"), 2) << layout;
      EXPECT_EQ(
          server.at("scattered_bytes") + server.at("merged_windows") + server.at("descriptions"), 0)
          << layout;
    }
  }
}

TEST_F(Driver, ConvertsToAndFromExternal32) {
  expect_pass("External32.*", on_service());
}

TEST_F(Driver, TransposesRecordsThatAreListedByField) {
  expect_pass("Ways/Transposed.*", on_service());
  EXPECT_EQ(service.counter("merge_timeouts"), 0);
}

TEST_F(Driver, KeepsTheSharedPointerInTheServiceWithNoHiddenFile) {
  expect_pass("SharedPointer.*", on_service());
  EXPECT_THAT(service.clf({"ls", "clf:/"}).out, testing::MatchesRegex("([0-9]+-[0-9]+\n)+"));
}

TEST_F(Driver, SettingTheSharedPointerTakesNoRequestAndAnOrderedCallOne) {
  const auto requests = [&](const char* bytes) {
    return count("Counted.OrderedWrites*", on_service({{"BYTES", bytes}}))[1].at("requests");
  };
  const int64_t idle = requests("0");
  EXPECT_EQ(idle, 0);
  EXPECT_EQ(requests("9") - idle, 1 + 3 + 1) << "the advance, each rank's write, and the drop";
  EXPECT_EQ(service.counter("merged_windows"), 1);
}

TEST_F(Driver, NonblockingCallsProceedAtTheLowestAndTheHighestThreadLevel) {
  expect_pass("Progress.*", on_service({{"SINGLE", "1"}}));
  expect_pass("Progress.*", on_service());
}

TEST_F(Driver, MergesNonblockingCollectivesAndWaitsForNoRankThatBringsNothing) {
  expect_pass("Counted.OneRankBringsNothing*:Counted.AtomicCollectivesFollow*", on_service());
  EXPECT_GT(service.counter("merged_windows"), 0);
  EXPECT_EQ(service.counter("merge_timeouts"), 0);
}

TEST_F(Driver, FinalizeWaitsForPendingWrites) {
  expect_pass("Unfinished.*", on_service({}, 1));
  EXPECT_EQ(service.counter("bytes_written"), 16 * (8 << 20));
}

class DriverWithCache : public Driver {
 protected:
  DriverWithCache() : Driver(1, 3) {}
};

TEST_F(DriverWithCache, AnotherProgramFindsACollectivesBlocksHot) {
  expect_pass("Cached.Writer", on_service({}, 2));
  expect_pass("Cached.Reader", on_service({}, 3));
  EXPECT_EQ(service.counter("bytes_written"), 1 << 20);
  EXPECT_EQ(service.counter("disk_reads") + service.counter("cache_misses"), 0);
  EXPECT_GE(service.counter("cache_hits"), 16);
}

TEST_F(DriverWithCache, TransposedRecordsPassThroughTheCache) {
  expect_pass("Ways/Transposed.*/collective", on_service(hints_file("clf_collective two_phase")));
  EXPECT_GT(service.counter("cache_hits"), 0);
}

TEST_F(DriverWithCache, TheSummaryTellsWhatWentThroughTheCache) {
  expect_pass("SummaryWithCache.*", on_service());
}

class DriverOnThreeServers : public Driver {
 protected:
  DriverOnThreeServers() : Driver(3) {}

  bool await_counter(const std::string& name, int64_t least) const {
    for (int i = 0; i < 3000 && service.counter(name) < least; ++i) {
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    return service.counter(name) >= least;
  }
};

TEST_F(DriverOnThreeServers, OverlappingAccessesAreAtomic) {
  expect_pass("Ways/Atomic.NoRead*:AtomicMode.*", on_service());
  EXPECT_GT(service.counter("lock_waits"), 0);
}

TEST_F(DriverOnThreeServers, DisjointViewsTakeNoLockAndStillMerge) {
  expect_pass("Ways/Atomic.Disjoint*", on_service());
  EXPECT_EQ(service.counter("locks"), 0);
  EXPECT_GT(service.counter("merged_windows"), 0);
}

TEST_F(DriverOnThreeServers, NoMergeWaitsForARankThatLocks) {
  expect_pass("Counted.OneRankLocks*", on_service());
  EXPECT_EQ(service.counter("locks"), 2);
  EXPECT_EQ(service.counter("merged_windows"), 2);
  EXPECT_EQ(service.counter("merge_timeouts"), 0);
}

TEST_F(DriverOnThreeServers, AKilledRanksLocksAreReleased) {
  const std::string pid_file = service.scratch() / "holder";
  const auto start = [&](const char* role) {
    return std::async(std::launch::async, launch, "LockHolder.*",
                      on_service({{"ROLE", role}, {"PID_FILE", pid_file}}, 2), "driver_ranks");
  };
  auto holder = start("holder");
  ASSERT_TRUE(await_counter("locks", 3));
  auto waiter = start("waiter");
  EXPECT_TRUE(await_counter("lock_waits", 1));
  EXPECT_EQ(service.counter("bytes_written"), 0);
  kill(std::stoi(read_file(pid_file)), SIGKILL);
  EXPECT_FALSE(holder.get().ok());
  const Outcome outcome = waiter.get();
  EXPECT_TRUE(outcome.ok()) << outcome;
}

TEST_F(Adio, RunsRomiosGenericMethodsSafely) {
  expect_pass("Generic/*:GenericHints.*:Plans/FailedCall.AGenericHint*", on_service());
  const std::vector<Counters> romio =
      count("Counted.RanksInterleave*", on_service(hints_file("clf_collective romio")));
  for (const size_t server : {1, 2}) EXPECT_EQ(romio[server].at("merged_windows"), 0);
}

TEST_F(Driver, MovesMoreThanTwoGiBInOneCall) {
  expect_pass("Large.*", on_service({}, 1));
}

TEST_F(Driver, ReportsErrorsOnEveryRankAndToTheirHandlers) {
  expect_pass("DefaultHandler.Outlives*", on_service());
  expect_pass("Standard.*:DefaultHandler.*:Errors.*", on_service({{"PREFIX", "clf:"}}));
  const Outcome fatal = launch("Fatal.*", on_service({}, 1));
  EXPECT_NE(fatal.status, 0);
  EXPECT_THAT(fatal.err, HasSubstr("/not-there"));
}

TEST_F(Driver, AHugeViewCostsUnder4KiBAServerAndIsSentOnce) {
  const auto with_accesses = [&](const char* accesses) {
    return count("Counted.AHugeView*", on_service({{"ACCESSES", accesses}}, 1));
  };
  const std::vector<Counters> none = with_accesses("0");
  const std::vector<Counters> one = with_accesses("1");
  const std::vector<Counters> many = with_accesses("12");
  for (const size_t server : {1, 2}) {
    EXPECT_EQ(none[server].at("requests"), 0);
    EXPECT_EQ(one[server].at("descriptions"), 1);
    EXPECT_LT(one[server].at("description_bytes"), 4096);
    EXPECT_GT(many[server].at("requests"), one[server].at("requests"));
    EXPECT_EQ(many[server].at("descriptions"), 1);
    EXPECT_LT(many[server].at("description_bytes"), 2 * one[server].at("description_bytes"));
  }
}

TEST_F(Driver, ACollectiveTakesOneLookupAndIsMergedUnlessAHintForbidsIt) {
  const std::string filter = "Counted.RanksInterleave*";
  const std::vector<Counters> merged = count(filter, on_service());
  const std::vector<Counters> apart =
      count(filter, on_service(hints_file("romio_cb_write disable")));
  EXPECT_EQ(merged[0].at("lookups"), 1);
  EXPECT_EQ(merged[1].at("bytes_written") + merged[2].at("bytes_written"), 3 * 4 * 300'000);
  for (const size_t server : {1, 2}) {
    EXPECT_LT(merged[server].at("description_bytes"), 4096);
    EXPECT_GT(merged[server].at("merged_windows"), 0);
    EXPECT_EQ(apart[server].at("merged_windows"), 0);
    EXPECT_GT(apart[server].at("disk_writes"), merged[server].at("disk_writes"));
  }
}

TEST_F(Driver, LargeIndependentCallsThatMeetAreMergedUnlessAHintForbidsIt) {
  const std::string filter = "Counted.IndependentCallsInterleave";
  expect_pass(filter, on_service(hints_file("romio_cb_write disable\nromio_cb_read disable")));
  EXPECT_EQ(service.counter("merged_windows"), 0);
  expect_pass(filter, on_service());
  EXPECT_GT(service.counter("merged_windows"), 0);
  EXPECT_EQ(service.counter("merge_timeouts"), 0);
}

TEST(DriverLibrary, LeavesLocalFilesAsUnderTheStockMpiAndNeedsNoService) {
  const Environment local{{"PREFIX", "./"}};
  // The classes and texts of errors, and what a handler makes of them, differ from MPI to MPI.
  std::string checks =
      through_adio_driver() ? "Standard.*:Local.*" : "Standard.ADense*:Standard.Fortran*:Local.*";
  expect_pass(checks, {.ranks = 2, .preload = false, .environment = local});
  if (through_adio_driver()) checks += ":DefaultHandler.Serves*";
  expect_pass(checks, {.ranks = 2, .environment = local});
}

}  // namespace
}  // namespace clf::harness

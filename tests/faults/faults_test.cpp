// A few seeded runs, and scripted faults that seeds seldom hit. The same checker verifies both.
#include <gmock/gmock.h>
#include <gtest/gtest-spi.h>

#include "storage_service/client/client.hpp"
#include "tests/faults/trial.hpp"
#include "tests/harness/process.hpp"

namespace clf::faults {
namespace {

using namespace std::chrono_literals;
using testing::ContainsRegex;
using testing::HasSubstr;
using Kind = Fault::Kind;

harness::Outcome fault_runs(const std::string& workload, std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(),
                   {harness::built("tests/bin/fault_runs"), "--workload", workload});
  return harness::run(arguments, {.timeout = 280s});
}

TEST(FaultRuns, KeepEveryPromise) {
  const harness::Outcome outcome =
      fault_runs("clients", {"--runs", "30", "--jobs", "15", "--history"});
  EXPECT_TRUE(outcome.ok()) << outcome;
  for (const char* met :
       {"kill -9, metadata", "kill -9, io", "kill -9, client", "SIGSTOP", "cut link",
        "failed disk call", "short disk call", "lost something: io", "over ucx",
        "answered: remove_directory", "answered: preallocate", "irregular views", "many windows"})
    EXPECT_THAT(outcome.out, HasSubstr(met));
}

TEST(FaultRuns, MpiJobsCarryOnAfterCallsThatFailHalfway) {
  const harness::Outcome outcome = fault_runs("mpi", {"--runs", "20", "--jobs", "4", "--history"});
  EXPECT_TRUE(outcome.ok()) << outcome;
  for (const char* met : {"failed by a bad call: set_view", "failed by a bad call: write_all",
                          "failed by a fault: set_view", "failed by a fault: write",
                          "kill -9, metadata", "kill -9, io", "full disk", "many windows"})
    EXPECT_THAT(outcome.out, HasSubstr(met));
}

TEST(FaultRuns, FindALossIfTheServersDoNotSync) {
  const harness::Outcome outcome = fault_runs(
      "clients", {"--runs", "30", "--jobs", "3", "--max-failures", "1", "--without-fsync", "io"});
  EXPECT_THAT(outcome.out, ContainsRegex("seed [0-9]+ FAILED: data: ")) << outcome;
  EXPECT_EQ(outcome.status, 1);
}

// Runs `script` on a new service with two servers, and then ends the trial.
void on_trial(bool long_timeout, const std::function<void(Trial&)>& script) {
  static const Network network(host_count);
  Trial trial(network, {.long_timeout = long_timeout}, 1);
  try {
    script(trial);
    trial.audit();
    trial.finish(0);
  } catch (const std::exception& error) {
    ADD_FAILURE() << error.what() << "\n" << trial.history();
  }
}

Call write(int start, int length) {
  return {.verb = Verb::write, .start = start, .length = length, .stride = length, .count = 1};
}

// Client 0 makes a file, in which the servers take 8 cells in turn, and writes 40 cells.
void make_file(Trial& trial) {
  trial.await_daemons();
  trial.step(0, {.verb = Verb::create, .shape = {8, 2}});
  trial.step(0, write(0, 40));
}

void kill_manager(Trial& trial) {
  trial.injector().add({Kind::kill});
  trial.step(1, {.verb = Verb::open, .path = "1"});
  trial.audit();
}

TEST(FaultScripts, ASyncedNameIsLostIfTheManagerDoesNotSync) {
  static const auto script = [](Trial& trial) {
    trial.await_daemons();
    trial.site().daemons()[manager_host].control().skip_file_syncs = true;
    make_file(trial);
    trial.step(0, {.verb = Verb::sync});
  };
  EXPECT_NONFATAL_FAILURE(on_trial(true, script), "names: they are in no state");
}

TEST(FaultScripts, ATruncationThatTimedOutDoesNotCutALaterWrite) {
  on_trial(false, [](Trial& trial) {
    make_file(trial);
    trial.injector().add({.kind = Kind::cut_link, .duration = 30s, .peer = first_client_host});
    trial.injector().add({.kind = Kind::stall, .duration = 30s});
    EXPECT_FALSE(trial.step(0, {.verb = Verb::resize, .start = 10}).ok());
    trial.step(0, write(0, 40));
  });
}

TEST(FaultScripts, AWriteThatTimedOutDoesNotOutgrowALaterResize) {
  on_trial(false, [](Trial& trial) {
    make_file(trial);
    trial.injector().add({.kind = Kind::stall, .host = 2, .points = point::write, .duration = 30s});
    EXPECT_FALSE(trial.step(0, write(104, 8)).ok());
    trial.step(0, {.verb = Verb::resize, .start = 50});
  });
}

TEST(FaultScripts, AFirstWriteThatIsStillInTransitDoesNotOutgrowALaterResize) {
  on_trial(false, [](Trial& trial) {
    make_file(trial);  // It connects the client to both servers.
    trial.step(0, {.verb = Verb::close});
    trial.step(0, {.verb = Verb::create, .path = "1", .shape = {8, 2}});
    trial.step(0, write(0, 8));
    trial.injector().add(
        {.kind = Kind::cut_link, .host = 2, .duration = 30s, .peer = first_client_host});
    trial.step(1, {.verb = Verb::open});
    trial.step(1, write(0, 40));  // At this the link is cut.
    EXPECT_FALSE(trial.step(0, write(104, 8)).ok());
    EXPECT_FALSE(trial.step(0, {.verb = Verb::resize, .start = 4}).ok())
        << "the write has not been fenced off";
  });
}

TEST(FaultScripts, APowerCutAfterTheManagerHasStoppedCostsNoSyncedFile) {
  for (int seed = 1; seed <= 6; ++seed) {
    on_trial(true, [&](Trial& trial) {
      make_file(trial);
      trial.step(0, {.verb = Verb::sync});
      DaemonHost& manager = trial.site().daemons()[manager_host];
      manager.shut_down();
      SeededRandom random(seed);
      manager.cut_power(50, random);
    });
  }
}

// The new log overwrites the old one, whose start must not be replayed without its end.
TEST(FaultScripts, APowerCutAfterTheManagerHasRestartedCostsNoSyncedFile) {
  for (int seed = 1; seed <= 16; ++seed) {
    on_trial(true, [&](Trial& trial) {
      make_file(trial);
      trial.step(0, {.verb = Verb::sync});
      DaemonHost& manager = trial.site().daemons()[manager_host];
      manager.kill();
      trial.await_daemons();
      trial.step(1, {.verb = Verb::make_directory, .path = "1"});
      SeededRandom random(seed);
      manager.cut_power(25, random);
      ++trial.injector().damage().manager_power_cuts;
    });
  }
}

// The manager forgets the writer at its first death, and dies again in the middle of the switch.
TEST(FaultScripts, NoWriteGoesToTheOldSubfilesOfARelayout) {
  for (int nth = 1; nth <= 4; ++nth) {
    on_trial(true, [&](Trial& trial) {
      make_file(trial);
      kill_manager(trial);
      trial.step(2, {.verb = Verb::create, .path = "2", .shape = {8, 2}});
      trial.injector().add({.points = point::sync, .nth = nth, .duration = 200ms});
      trial.step(1, {.verb = Verb::relayout, .shape = {3, 2}});
      trial.step(0, write(0, 40));
    });
  }
}

TEST(FaultScripts, ADeletionThatFailedIsNotMadeByALaterRestart) {
  on_trial(true, [](Trial& trial) {
    make_file(trial);
    trial.injector().add({.kind = Kind::failed_sync, .points = point::sync});
    EXPECT_EQ(trial.step(0, {.verb = Verb::remove}).code, Code::io);
    trial.step(0, {.verb = Verb::open});
    kill_manager(trial);
  });
}

TEST(FaultScripts, NoFailedSyncAtTheManagersFirstStartCostsALaterFile) {
  for (int nth = 1; nth <= 9; ++nth) {
    on_trial(true, [&](Trial& trial) {
      trial.injector().add({.kind = Kind::failed_sync, .points = point::sync, .nth = nth});
      make_file(trial);
      trial.step(0, {.verb = Verb::sync});
    });
  }
}

// With no durable change, the next four syncs are those of a checkpoint, when the log is long.
TEST(FaultScripts, AFailedCheckpointCostsNoLaterFile) {
  for (int nth = 1; nth <= 4; ++nth) {
    on_trial(true, [&](Trial& trial) {
      trial.await_daemons();
      trial.site().network().enter(first_client_host);
      Client client(trial.site().config_path());
      trial.injector().add({.kind = Kind::failed_sync, .points = point::sync, .nth = nth});
      const auto fill_the_log = [&] {
        for (int i = 0; i < 2000; ++i) {
          client.make_directory("d", 0755, false);
          client.remove_directory("d");
        }
      };
      EXPECT_THROW(fill_the_log(), Error);
      EXPECT_EQ(trial.site().daemons()[manager_host].control().traps[0].state, Trap::sprung);
      client.make_directory("d", 0755, true);
      client.remove_directory("d");
      make_file(trial);
      EXPECT_TRUE(trial.step(0, {.verb = Verb::sync}).ok());
    });
  }
}

}  // namespace
}  // namespace clf::faults

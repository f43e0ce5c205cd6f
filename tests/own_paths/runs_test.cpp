// Short runs of scripts/mixed-runs and scripts/kill-runs.
#include <gmock/gmock.h>

#include "tests/harness/hosts.hpp"
#include "tests/harness/mpi.hpp"

namespace clf::test {
namespace {

using harness::built;
using Words = std::vector<std::string>;

const std::string scripts = CLF_SOURCE_DIR "/scripts/";
const std::string mpich = CLF_MPIEXEC " -n 3";

// The parameter is the mode.
class Runs : public testing::TestWithParam<std::string> {
 protected:
  void expect_success(const Words& command) const {
    const harness::Outcome outcome = harness::run(
        command, {.environment = {{"CLF_BUILD_DIR", built("")}, {"TMPDIR", scratch_.path()}},
                  .directory = scratch_.path(),
                  .timeout = std::chrono::seconds(280)});
    EXPECT_TRUE(outcome.ok()) << outcome;
  }

  void expect_same_as_stock(int seed, const Words& options) const {
    Words command{scripts + "mixed-runs", "--modes", GetParam(), "--seed", std::to_string(seed)};
    command.insert(command.end(), {"--seeds", "3", "--steps", "60", "--reference-launcher", mpich,
                                   "--reference-program", built("tests/bin/mixed_calls")});
    command.insert(command.end(), options.begin(), options.end());
    expect_success(command);
  }

  harness::Scratch scratch_;
};

TEST_P(Runs, MixedCallsOnMpichGiveWhatTheyDoWithoutClf) {
  expect_same_as_stock(10, {"--launcher", mpich});
}

TEST_P(Runs, MixedCallsOnOpenMpiGiveWhatTheyDoWithoutClf) {
  expect_same_as_stock(20, {"--launcher", harness::open_mpi_line() + " -n 3", "--program",
                            built("tests/mpi/openmpi/mixed_calls")});
}

TEST_P(Runs, MixedCallsThroughTheAdioDriverGiveWhatTheyDoWithoutClf) {
  expect_same_as_stock(
      30, {"--launcher", mpich + " env LD_PRELOAD=" + built("lib/libclf_romio.so") + ":" +
                             built("lib/libclf_mpi.so")});
}

TEST_P(Runs, MixedCallsOnHostsWithMoosefsGiveWhatTheyDoWithoutClf) {
  if (!harness::run({scripts + "with-moosefs", "--possible"}).ok())
    GTEST_SKIP() << "MooseFS needs user namespaces and /dev/fuse";
  expect_success({scripts + "with-moosefs", scripts + "mixed-runs", "--moosefs", "--modes",
                  GetParam(), "--seed", "40", "--seeds", "2", "--steps", "60"});
}

TEST_P(Runs, AKilledJobRestartsFromAWholeCheckpoint) {
  if (!harness::TestHosts::possible()) GTEST_SKIP() << "the jobs need user namespaces";
  expect_success({scripts + "kill-runs", "--mode", GetParam(), "--kills", "4"});
}

INSTANTIATE_TEST_SUITE_P(OwnPaths, Runs, testing::Values("direct", "buffered"),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace clf::test

// Path calls that have passed the wrappers just before their names would become pending.
#include <csignal>
#include <memory>

#include "tests/preload/pending_fixture.hpp"

namespace clf::harness {
namespace {

using testing::HasSubstr;

class RacingCalls : public PendingNames {
 protected:
  // Starts path_probe with those arguments, and returns when its call is about to reach the kernel.
  std::unique_ptr<Process> hold(const std::string& arguments) const {
    write_file(gate / "call", "");
    RunOptions options = watched();
    options.environment["LD_PRELOAD"] = clf_library() + ":" + built("tests/lib/libcall_gate.so");
    options.environment["CLF_TEST_GATE"] = gate.path();
    const std::string line = unprivileged + built("tests/bin/path_probe") + " " + arguments;
    auto process = std::make_unique<Process>(Words{"sh", "-c", "exec " + line}, options);
    EXPECT_TRUE(process->await_output("held\n"));
    return process;
  }

  std::string release(Process& process) const {
    std::filesystem::remove(gate / "call");
    return process.wait().out;
  }

  void expect_no_loss() const {
    open_gate();
    const Outcome drained = service->clf({"drain"});
    EXPECT_TRUE(drained.ok()) << drained;
  }

  // A rename is then made at once, and not queued.
  void empty_the_queue() const {
    expect_no_loss();
    write_file(gate / "fail", "");
  }
};

TEST_F(RacingCalls, NoRenameIsQueuedOntoANameThatIsBeingCreated) {
  const auto creator = hold("creat status");
  EXPECT_EQ(probe("rename", "old", "status"), "EIO");
  EXPECT_EQ(probe("rename", "old", "other"), "0");
  EXPECT_EQ(release(*creator), "held\ncreat: 0\n");
  EXPECT_EQ(probe("rename", "other", "status"), "0");
  expect_no_loss();
  EXPECT_EQ(output_of("ls -A | xargs; cat status"), "new status\nolder");
}

TEST_F(RacingCalls, OnlyOneOfTwoRenamesOfAFileSucceeds) {
  empty_the_queue();
  const auto first = hold("rename old mine");
  write("abc", {"pending"});
  EXPECT_EQ(probe("rename", "old", "yours"), "EIO");
  EXPECT_EQ(release(*first), "held\nrename: 0\n");
  EXPECT_EQ(probe("rename", "old", "yours"), "ENOENT");
  expect_no_loss();
  EXPECT_EQ(listing(), "mine new pending\n");
}

TEST_F(RacingCalls, AFileIsNotBufferedAtANameThatIsBeingReplaced) {
  empty_the_queue();
  const auto replacer = hold("rename old out");
  write("abc", {"out"});
  EXPECT_EQ(release(*replacer), "held\nrename: 0\n");
  expect_no_loss();
  EXPECT_EQ(output_of("ls -A | xargs; cat out"), "new out\nolder");
}

TEST_F(RacingCalls, AReaderThatMeetsANewPlaceholderWaitsForItsFile) {
  empty_the_queue();
  const auto reader = hold("__open_2 out");
  write("abc", {"out"});
  EXPECT_THAT(release(*reader), HasSubstr("__open_2: EIO\n"));
}

TEST_F(RacingCalls, ACallerThatWasKilledHoldsNoName) {
  const auto creator = hold("creat status");
  ::kill(creator->pid(), SIGKILL);
  creator->wait();
  EXPECT_EQ(probe("rename", "old", "status"), "0");
}

}  // namespace
}  // namespace clf::harness

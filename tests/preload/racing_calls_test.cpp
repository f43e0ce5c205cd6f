// Path calls that have passed the wrappers just before their names would become pending.
#include <csignal>
#include <future>
#include <memory>

#include "tests/preload/pending_fixture.hpp"

namespace clf::harness {
namespace {

class RacingCalls : public PendingNames {
 protected:
  static std::string gated_preload() {
    return clf_library() + ":" + built("tests/lib/libcall_gate.so");
  }

  // Returns when a call is about to reach the kernel.
  void await_held() const {
    EXPECT_TRUE(
        run({"sh", "-c", "until test -e held; do sleep 0.01; done"}, {{}, gate.path()}).ok());
  }

  // Starts a program of tests/bin, and holds its call.
  std::unique_ptr<Process> hold(const std::string& command) const {
    write_file(gate / "call", "");
    RunOptions options = watched();
    options.environment["LD_PRELOAD"] = gated_preload();
    options.environment["CLF_TEST_GATE"] = gate.path();
    const std::string line = unprivileged + built("tests/bin/") + command;
    auto process = std::make_unique<Process>(Words{"sh", "-c", "exec " + line}, options);
    await_held();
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
  const auto creator = hold("path_probe creat gated");
  EXPECT_EQ(probe("rename", "old", "gated"), "EIO");
  EXPECT_EQ(probe("rename", "old", "other"), "0");
  EXPECT_EQ(release(*creator), "creat: 0\n");
  EXPECT_EQ(probe("rename", "other", "gated"), "0");
  expect_no_loss();
  EXPECT_EQ(output_of("ls -A | xargs; cat gated"), "gated new\nolder");
}

TEST_F(RacingCalls, NoRenameIsQueuedOntoANameThatMpiIoIsCreatingDirect) {
  write_file(gate / "call", "");
  auto creator = std::async(std::launch::async, [&] {
    return run_mpi(
        {"env", "LD_PRELOAD=" + gated_preload(), mpi_program("write_files"), "abc", "gated"},
        {.config_path = service->config_path(),
         .environment = {{"CLF_BACKING", "direct"}, {"CLF_TEST_GATE", gate.path()}},
         .directory = directory.path()});
  });
  await_held();
  EXPECT_EQ(probe("rename", "old", "gated"), "EIO");
  std::filesystem::remove(gate / "call");
  EXPECT_TRUE(creator.get().ok());
  expect_no_loss();
  EXPECT_EQ(output_of("cat gated old"), "abcolder");
}

TEST_F(RacingCalls, AChangeOfModeIsNotLostOnAPlaceholder) {
  const auto changer = hold("path_probe chmod gated");
  write("abc", {"gated"});
  EXPECT_EQ(release(*changer), "chmod: 0\n");
  expect_no_loss();
  EXPECT_EQ(output_of("stat -c %a gated"), "600\n");
}

TEST_F(RacingCalls, OnlyOneOfTwoRenamesOfAFileSucceeds) {
  empty_the_queue();
  const auto first = hold("path_probe rename old gated");
  write("abc", {"pending"});
  EXPECT_EQ(probe("rename", "old", "yours"), "EIO");
  EXPECT_EQ(release(*first), "rename: 0\n");
  EXPECT_EQ(probe("rename", "old", "yours"), "ENOENT");
  expect_no_loss();
  EXPECT_EQ(listing(), "gated new pending\n");
}

TEST_F(RacingCalls, AFileIsNotBufferedAtANameThatIsBeingReplaced) {
  empty_the_queue();
  const auto replacer = hold("path_probe rename old gated");
  write("abc", {"gated"});
  EXPECT_EQ(release(*replacer), "rename: 0\n");
  expect_no_loss();
  EXPECT_EQ(output_of("ls -A | xargs; cat gated"), "gated new\nolder");
}

TEST_F(RacingCalls, AReaderThatIsRefusedByANewPlaceholderWaitsForItsFile) {
  empty_the_queue();
  const auto reader = hold("path_probe __open_2 gated");
  write("abc", {"gated"});
  EXPECT_EQ(release(*reader), "__open_2: EIO\n");
}

// A placeholder refuses nobody at first, and root never.
TEST_F(RacingCalls, AReaderThatOpensANewPlaceholderWaitsForItsFile) {
  const auto reader = hold("path_probe __open_2 gated");
  write("abc", {"gated"});
  std::filesystem::permissions(directory / "gated", std::filesystem::perms::owner_read);
  EXPECT_EQ(release(*reader), "__open_2: EIO\n");
}

TEST_F(RacingCalls, AnOpenOfAnotherEmptyFileKeepsItsLocks) {
  const auto locker = hold("path_habits locks gated");
  write("abc", {"other"});
  EXPECT_EQ(release(*locker), "locked 1\n");
}

TEST_F(RacingCalls, AWriterThatReachesANewPlaceholderByALinkWaitsForItsFile) {
  empty_the_queue();
  std::filesystem::create_symlink("out", directory / "gated");
  const auto writer = hold("path_habits appends gated");
  write("abc", {"out"});
  std::filesystem::permissions(directory / "out", std::filesystem::perms::owner_all);
  EXPECT_EQ(release(*writer), "wrote -1\n");
  expect_no_loss();
  EXPECT_EQ(output_of("cat out"), "abc");
}

TEST_F(RacingCalls, ACallerThatWasKilledHoldsNoName) {
  const auto creator = hold("path_probe creat gated");
  ::kill(creator->pid(), SIGKILL);
  creator->wait();
  EXPECT_EQ(probe("rename", "old", "gated"), "0");
}

}  // namespace
}  // namespace clf::harness

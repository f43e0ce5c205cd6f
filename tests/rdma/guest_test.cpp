// scripts/with-softroce. A boot takes seconds, so each test asks much of one.
#include <csignal>
#include <filesystem>

#include "tests/harness/process.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {
namespace {

namespace fs = std::filesystem;
using testing::AllOf;
using testing::EndsWith;

constexpr const char* script = CLF_SOURCE_DIR "/scripts/with-softroce";

// Runs `true` with shell scripts in place of some programs.
Outcome run_with_stand_ins(const std::map<std::string, std::string>& programs) {
  const Scratch folder;
  for (const auto& [name, body] : programs) {
    write_file(folder / name, "#!/bin/sh\n" + body + "\n");
    fs::permissions(folder / name, fs::perms::owner_all);
  }
  return run({script, "true"}, {.environment = {{"PATH", folder.path() + ":" + getenv("PATH")}}});
}

TEST(WithSoftroce, ACommandRunsAsOnTheHostButWithADeviceAndNoNetwork) {
  const Scratch scratch;
  const std::string directory = scratch / "it's a, folder";
  fs::create_directory(directory);
  write_file(scratch / "outside", "old\n");
  const std::string command = R"sh(
    printf '[%s]' "$@" "$VALUE" "$PWD" "$(cat)"; echo
    cat ../outside; echo new >../outside; echo kept >result
    ls /sys/class/infiniband /sys/class/net | xargs; test -x "$0" && echo checkout
    seq 100000; sleep 1000 &
    echo complaint >/dev/stderr; exit 42)sh";
  const Outcome outcome = run({"sh", "-c", "echo input | \"$@\"", "sh", script, "sh", "-c", command,
                               script, "a b", "", "'\"$x\\", "two\nlines"},
                              {.environment = {{"VALUE", "x='y z'"}}, .directory = directory});

  std::string expected = "[a b][]['\"$x\\][two\nlines][x='y z'][" + directory +
                         "][input]\nold\n/sys/class/infiniband: rxe0 /sys/class/net: dummy0 lo\n"
                         "checkout\n";
  for (int number = 1; number <= 100'000; ++number) expected += std::to_string(number) + "\n";
  EXPECT_EQ(outcome.status, 42);
  EXPECT_TRUE(outcome.out == expected) << outcome.out.substr(0, 500);
  EXPECT_THAT(outcome.err, EndsWith("complaint\n"));
  EXPECT_EQ(read_file(directory + "/result"), "kept\n");
  EXPECT_EQ(read_file(scratch / "outside"), "old\n");
}

TEST(WithSoftroce, OutputIsLiveAndASignalEndsTheGuestAndLeavesNothing) {
  const Scratch temporary;
  Process guest({script, "sh", "-c", "echo ready; sleep 1000"},
                {.environment = {{"TMPDIR", temporary.path()}}});
  ASSERT_TRUE(guest.await_output("ready")) << guest.wait();
  kill(guest.pid(), SIGTERM);
  EXPECT_EQ(guest.wait().status, 128 + SIGTERM);
  EXPECT_TRUE(fs::is_empty(temporary.path()));
  // The brackets keep grep from finding itself.
  EXPECT_EQ(run({"sh", "-c", "grep -ls \"[p]ath=$0\" /proc/[0-9]*/cmdline", temporary.path()}).out,
            "");
}

// After a panic QEMU ends, with the status 0.
TEST(WithSoftroce, AGuestThatEndsBeforeTheCommandIsAnError) {
  EXPECT_THAT(run_with_stand_ins({{"qemu-system-x86_64", "echo last words"}}),
              AllOf(fails_with("ended before the command", 125), fails_with("last words", 125)));
}

TEST(WithSoftroce, AGuestWithoutAHeartbeatIsAnError) {
  EXPECT_THAT(
      run_with_stand_ins({{"qemu-system-x86_64", "exec tail -f /dev/null"}, {"sleep", "true"}}),
      fails_with("has hung", 125));
}

}  // namespace
}  // namespace clf::harness

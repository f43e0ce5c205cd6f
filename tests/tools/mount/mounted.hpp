// A fixture with a service that is mounted, in a mount namespace of the test's own.
#pragma once

#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <filesystem>
#include <memory>
#include <random>
#include <stdexcept>

#include "base/descriptor.hpp"
#include "tests/harness/service.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {

inline constexpr size_t mib = size_t{1} << 20;

inline std::string read_from(const Descriptor& file, size_t length) {
  std::string bytes(length, '\0');
  bytes.resize(std::max<ssize_t>(0, ::read(file.get(), bytes.data(), length)));
  return bytes;
}

inline Descriptor open_file(const std::string& path, int flags) {
  return Descriptor(::open(path.c_str(), flags | O_CLOEXEC, 0644));
}

inline std::string random_bytes(size_t size, uint64_t seed) {
  std::string bytes(size, '\0');
  std::mt19937_64 random(seed);
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

class Mounted : public testing::Test {
 protected:
  void SetUp() override {
    if (::access("/dev/fuse", R_OK | W_OK) != 0) GTEST_SKIP() << "this user cannot open /dev/fuse";
    enter_namespace();
    mount(root);
  }

  // What a failed test has left open must not keep a mount alive.
  void TearDown() override {
    for (const std::string& point : points_) ::umount2(point.c_str(), MNT_DETACH);
  }

  void mount(const std::string& point) {
    std::filesystem::create_directory(point);
    points_.push_back(point);
    ASSERT_THAT(service.clf({"mount", point}), prints(""));
  }

  // Returns once `root` is mounted. The process's output holds the mount's log.
  std::unique_ptr<Process> mount_in_foreground() const {
    auto process = std::make_unique<Process>(
        std::vector<std::string>{"sh", "-c", R"(exec "$@" 2>&1)", "sh", built("bin/clf"), "mount",
                                 "--foreground", "--data", service.data_directory(), root});
    if (!process->await_output("mounted on")) throw std::runtime_error("the mount did not start");
    return process;
  }

  // In the scratch directory, with the mount point in $M.
  Outcome shell(const std::string& script) const {
    return run({"bash", "-euo", "pipefail", "-c", script},
               {.environment = {{"M", root}, {"LC_ALL", "C"}}, .directory = scratch.path()});
  }

  const Service service{{.servers = 3, .settings = "reconnect = 0"}};
  const Scratch& scratch = service.scratch();
  // The mount table escapes blanks.
  const std::string root = scratch / "mount point";

 private:
  static void enter_namespace() {
    if (::unshare(CLONE_NEWNS) != 0) {
      const uid_t user = ::getuid();
      const gid_t group = ::getgid();
      ASSERT_EQ(::unshare(CLONE_NEWUSER | CLONE_NEWNS), 0) << "user namespaces are not allowed";
      write_file("/proc/self/setgroups", "deny");
      write_file("/proc/self/uid_map", fmt::format("0 {} 1", user));
      write_file("/proc/self/gid_map", fmt::format("0 {} 1", group));
    }
    ASSERT_EQ(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), 0);
  }

  std::vector<std::string> points_;
};

}  // namespace clf::harness

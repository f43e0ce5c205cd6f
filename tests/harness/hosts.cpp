#include "tests/harness/hosts.hpp"

#include <csignal>
#include <cstdlib>
#include <stdexcept>

namespace clf::harness {

bool TestHosts::possible() {
  return harness::run({"unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc",
                       "mount", "-t", "sysfs", "sysfs", "/sys"})
      .ok();
}

TestHosts::TestHosts() : keeper_({CLF_TEST_HOSTS, "serve", local()}) {
  if (!keeper_.await_output("ready")) {
    throw std::runtime_error("the test hosts did not come up: " + keeper_.wait().err);
  }
  login_pid_ = std::to_string(
      std::stoi(harness::run({"pgrep", "--parent", std::to_string(keeper_.pid())}).out));
}

// A PID namespace's first process ignores gentler signals. `keeper_`, its parent, ends with it.
TestHosts::~TestHosts() {
  ::kill(std::atoi(login_pid_.c_str()), SIGKILL);
  keeper_.wait();
}

Outcome TestHosts::run(const std::string& script) const {
  const char* path = std::getenv("PATH");
  return harness::run(
      {"nsenter", "--target", login_pid_, "--user", "--preserve-credentials", "--net", "--uts",
       "--ipc", "--mount", "--pid", "env", "--chdir", shared_.path(), "bash", "-c",
       R"(on() { "$HYDRA_LAUNCHER_EXEC" -x "$@"; }; )" + script},
      {.environment = {{"PATH", built("bin") + ":/usr/sbin:/sbin:" + (path ? path : "/usr/bin")},
                       {"TMPDIR", local()},
                       {"HYDRA_LAUNCHER", "ssh"},
                       {"HYDRA_LAUNCHER_EXEC", CLF_TEST_HOSTS}}});
}

}  // namespace clf::harness

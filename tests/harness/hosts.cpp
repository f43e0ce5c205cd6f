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
                       {"HYDRA_LAUNCHER_EXEC", CLF_TEST_HOSTS},
                       {"OMPI_ALLOW_RUN_AS_ROOT", "1"},
                       {"OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"},
                       {"OMPI_MCA_plm_rsh_agent", CLF_TEST_HOSTS " -x"},
                       {"OMPI_MCA_plm_rsh_no_tree_spawn", "1"},  // Only login reaches the others.
                       {"OMPI_MCA_orte_tmpdir_base", local()},
                       {"OMPI_MCA_btl", "self,tcp"},
                       {"OMPI_MCA_btl_tcp_if_include", "eth0"},
                       {"OMPI_MCA_oob_tcp_if_include", "eth0"},
                       {"OMPI_MCA_mpi_yield_when_idle", "1"}}});
}

}  // namespace clf::harness

// A fixture for tests that run `clf` on the test hosts.
#pragma once

#include <memory>

#include "tests/harness/hosts.hpp"
#include "tests/tools/outcomes.hpp"

namespace clf::harness {

class ManyHosts : public testing::Test {
 protected:
  void SetUp() override {
    if (!TestHosts::possible()) GTEST_SKIP() << "test hosts need user namespaces";
    hosts_ = std::make_unique<TestHosts>();
    write("hosts", "node1 servers=2 slots=0\nnode2 servers=1 slots=0\nnode3\nnode4\n");
    write("in", "hello");
  }

  Outcome sh(const std::string& script) const { return hosts_->run("set -e; " + script); }
  void write(const std::string& name, const std::string& text) const {
    write_file(hosts_->shared() / name, text);
  }

  // On all hosts, and counted without the help of `clf`.
  Outcome daemons() const { return sh("pgrep -c -x -r R,S,D clfd || true"); }
  // What each node has on its own disk, two levels deep.
  Outcome stored() const {
    return sh(R"sh(for n in 1 2 3 4; do
                     echo $n: $(on node$n "find $TMPDIR -mindepth 2 -maxdepth 2 -type d -printf '%f\n'" | sort)
                   done)sh");
  }
  void expect_nothing_left() const {
    EXPECT_THAT(daemons(), prints("0\n"));
    EXPECT_THAT(sh("for n in 1 2 3 4; do on node$n ls -A $TMPDIR; done"), prints(""));
  }

  std::unique_ptr<TestHosts> hosts_;
};

}  // namespace clf::harness

// The hosts of the script test-hosts, for one test. The mpiexec of MPICH and that of Open MPI
// reach them as they would through ssh.
#pragma once

#include <string>

#include "tests/harness/process.hpp"
#include "tests/harness/scratch.hpp"

namespace clf::harness {

class TestHosts {
 public:
  // Whether this user may make the namespaces.
  static bool possible();

  // Throws if the hosts do not come up.
  TestHosts();
  // Ends every process on every host.
  ~TestHosts();

  // Runs a bash script on the host login, in shared(). It finds `clf` in PATH, and has `on HOST
  // COMMAND`. TMPDIR is local().
  Outcome run(const std::string& script) const;

  // A directory that all hosts and the test see.
  const Scratch& shared() const { return shared_; }
  // A directory of which each host has its own.
  std::string local() const { return local_.path(); }

 private:
  Scratch shared_;
  Scratch local_;
  Process keeper_;
  std::string login_pid_;
};

}  // namespace clf::harness

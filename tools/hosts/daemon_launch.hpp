// Starts one clfd on this host, isolated from the caller's terminal, descriptors and signals.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "base/descriptor.hpp"
#include "rdma_transport/transport.hpp"
#include "tools/hosts/data_directory.hpp"
#include "tools/process/subprocess.hpp"

namespace clf {

// Destroying it ends the daemon, unless keep() was called.
class DaemonLaunch {
 public:
  // `options` go to clfd.
  DaemonLaunch(const DataDirectory& directory, const DaemonName& daemon,
               const std::vector<std::string>& options, Lifetime lifetime);
  ~DaemonLaunch();

  // Throws, naming the daemon and the cause, if it does not get ready.
  void await_ready(Deadline deadline);
  void keep() { pid_ = 0; }

 private:
  std::string read_report(Deadline deadline);
  // Returns the wait status.
  int end();

  std::string title_;
  std::string log_path_;
  Descriptor ready_;
  pid_t pid_ = 0;
};

}  // namespace clf

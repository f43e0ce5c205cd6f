// Starts one clfd on this host, cut off from the caller's terminal, descriptors and signals.
#pragma once

#include <sys/types.h>

#include <string>

#include "rdma_transport/descriptor.hpp"
#include "rdma_transport/transport.hpp"
#include "tools/data_directory.hpp"

namespace clf {

// Destroying it ends the daemon, unless keep() was called.
class DaemonLaunch {
 public:
  DaemonLaunch(const DataDirectory& directory, const DaemonName& daemon);
  DaemonLaunch(const DaemonLaunch&) = delete;
  DaemonLaunch& operator=(const DaemonLaunch&) = delete;
  ~DaemonLaunch();

  // The daemon's "host:port". Throws, naming the daemon and the cause, if it does not get ready.
  std::string await_ready(Deadline deadline);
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

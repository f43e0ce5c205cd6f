// Makes the kernel forget the size and pages of an open file that another client has changed.
#pragma once

#include <string>
#include <vector>

#include "tools/mount/node_table.hpp"

struct fuse_session;

namespace clf {

// Safe for any number of threads, but not for one that has yet to answer a request for the file.
class KernelCache {
 public:
  KernelCache(fuse_session* session, std::string mount_point)
      : session_(session), mount_point_(std::move(mount_point)) {}

  void drop(NodeId file) const;
  // For files that are open with O_APPEND. Every other call asks for a size that was dropped, but
  // an append takes its position from the old one. The paths are within the mount.
  void reload_sizes(std::vector<std::string> paths) const;

 private:
  fuse_session* session_;
  std::string mount_point_;
};

}  // namespace clf

// The connection to the kernel: mounts a FileSystem, serves it and unmounts it.
#pragma once

#include <memory>
#include <string>

struct fuse_session;

namespace clf {

class FileSystem;

// A process has at most one.
class FuseSession {
 public:
  // Programs that use the mount wait until serve() is called. `source` is shown in the mount table.
  FuseSession(FileSystem& files, const std::string& source, const std::string& mount_point);

  // Returns when someone unmounts, or at SIGINT, SIGTERM or SIGHUP.
  void serve();

 private:
  struct End {
    void operator()(fuse_session* session) const;
  };
  FileSystem& files_;
  std::string mount_point_;
  std::unique_ptr<fuse_session, End> session_;
};

}  // namespace clf

// Makes the kernel reload the size and drop the pages of open files that others have changed.
//
// FUSE's notifications do not suffice. None sets a size, which mappings, appends and sendfile use
// without asking. And the one that drops pages waits uninterruptibly for those that are being read,
// while it holds /dev/fuse: if this process is then killed, the connection stays open with nobody
// to serve it. So a thread that has closed its copy of the device, the *reloader*, opens the file
// through the mount. It does so by an *alias* in the root, since the file may have lost its name.
#pragma once

#include <sys/types.h>

#include <boost/core/noncopyable.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/mount/file_system.hpp"

struct fuse_session;

namespace clf {

// A process has at most one. Only one thread may call it, and that must serve no requests.
class KernelCache : boost::noncopyable {
 public:
  // Tells `files` of each reload, by note_outdated() and its neighbours, one call at a time.
  KernelCache(fuse_session* session, const std::string& mount_point, FileSystem& files);
  ~KernelCache() { stop(); }

  // Never waits. The next read or stat asks for the attributes.
  void drop_attributes(NodeId file) const;
  // Waits for a few seconds at most. What a daemon holds up for longer is finished later.
  void reload(const std::vector<NodeId>& files);

  // Any thread may call it, once no more requests are served. It ends the wait of reload().
  void stop();

  // Any thread may call these. `thread` is the one that has made a FUSE request.
  static bool is_reloader(pid_t thread);
  static std::optional<NodeId> file_of_alias(std::string_view name);

 private:
  struct Queue;

  fuse_session* session_;
  std::shared_ptr<Queue> queue_;
};

}  // namespace clf

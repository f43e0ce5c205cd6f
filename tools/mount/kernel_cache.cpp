#include "tools/mount/kernel_cache.hpp"

#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <sched.h>
#include <sys/stat.h>
#include <unistd.h>

#include <chrono>
#include <future>
#include <thread>

namespace clf {
namespace {

// A server that is away holds up a stat for much longer.
constexpr std::chrono::seconds reload_patience{3};

}  // namespace

// It fails only for a file that the kernel has forgotten already.
void KernelCache::drop(NodeId file) const {
  fuse_lowlevel_notify_inval_inode(session_, file, 0, 0);
}

// No notification makes a file shorter, so this process asks its own mount. The thread that does so
// gives up the device first. Otherwise, if the process were killed, the thread would keep the
// connection open and wait for its answer for ever.
void KernelCache::reload_sizes(std::vector<std::string> paths) const {
  if (paths.empty()) return;
  std::packaged_task reload(
      [device = fuse_session_fd(session_), top = mount_point_, paths = std::move(paths)] {
        if (::unshare(CLONE_FILES) != 0) return;
        ::close(device);
        for (const std::string& path : paths) {
          struct statx status {};
          ::statx(AT_FDCWD, (top + path).c_str(), AT_STATX_FORCE_SYNC | AT_SYMLINK_NOFOLLOW,
                  STATX_SIZE, &status);
        }
      });
  const std::future<void> reloaded = reload.get_future();
  std::thread(std::move(reload)).detach();
  reloaded.wait_for(reload_patience);
}

}  // namespace clf

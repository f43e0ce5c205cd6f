#include "tools/mount/kernel_cache.hpp"

#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <sched.h>
#include <spdlog/spdlog.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <charconv>
#include <chrono>
#include <deque>
#include <thread>
#include <utility>

#include "base/descriptor.hpp"
#include "base/mutex.hpp"

namespace clf {
namespace {

// A server that is down holds up a reload for much longer than this.
constexpr std::chrono::seconds reload_timeout{3};
constexpr std::chrono::seconds retry_pause{5};
constexpr int max_size_attempts = 8;
constexpr std::string_view alias_prefix = ".clf-reload-";

std::atomic<pid_t> reloader = -1;

enum class Reload : uint8_t { done, daemon_down, impossible };

// Gives this thread a descriptor table of its own, without /dev/fuse. Sockets are closed too, since
// a copy would keep a connection and its locks alive.
bool close_shared_descriptors() {
  if (::unshare(CLONE_FILES) != 0) return false;
  ::closefrom(STDERR_FILENO + 1);
  return true;
}

Reload failure_from(int cause) {
  return cause == EHOSTDOWN || cause == ETIMEDOUT ? Reload::daemon_down : Reload::impossible;
}

// The look-up brings the size, and an open without keep_cache drops all pages, also mapped ones.
Reload reload_by(const std::string& alias) {
  const Descriptor file(::open(alias.c_str(), O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC));
  if (!file) return failure_from(errno);
  // The kernel ignores attributes that a write has overtaken.
  for (int i = 0; i < max_size_attempts; ++i) {
    struct statx served {};
    struct statx kept {};
    if (::statx(file.get(), "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_SIZE, &served) != 0 ||
        ::statx(file.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &kept) != 0)
      return failure_from(errno);
    if (kept.stx_size == served.stx_size) break;
  }
  return Reload::done;
}

}  // namespace

// The reloader co-owns this and is never joined: it may await a reply until the mount has ended.
struct KernelCache::Queue {
  explicit Queue(FileSystem& files) : file_system(files) {}

  FileSystem& file_system;  // The reloader must not use it once `stopping` is set.
  Mutex mutex;
  Condition changed;
  std::deque<NodeId> waiting GUARDED_BY(mutex);
  std::optional<NodeId> current GUARDED_BY(mutex);
  std::vector<NodeId> unopenable GUARDED_BY(mutex);
  uint64_t notices GUARDED_BY(mutex) = 0;
  bool stopping GUARDED_BY(mutex) = false;

  bool is_waiting(NodeId file) const REQUIRES(mutex) {
    return std::ranges::count(waiting, file) != 0;
  }
  void add(NodeId file) REQUIRES(mutex) {
    if (!is_waiting(file)) waiting.push_back(file);
  }
  bool is_unfinished(NodeId file) const REQUIRES(mutex) {
    return is_waiting(file) || current == file;
  }
  void finish(NodeId file) const REQUIRES(mutex) {
    if (!is_unfinished(file)) file_system.note_reloaded(file);
  }

  void run_reloader(const std::string& mount_point) {
    const bool may_open = close_shared_descriptors();
    reloader = ::gettid();
    MutexLock lock(mutex);
    while (true) {
      changed.wait(lock, [&]() REQUIRES(mutex) { return stopping || !waiting.empty(); });
      if (stopping) return;
      const NodeId file = waiting.front();
      waiting.pop_front();
      current = file;
      const uint64_t notices_before = notices;
      lock.unlock();
      const Reload result = may_open
                                ? reload_by(fmt::format("{}/{}{}", mount_point, alias_prefix, file))
                                : Reload::impossible;
      lock.lock();
      if (stopping) return;
      current.reset();
      const bool daemon_down = result == Reload::daemon_down;
      if (daemon_down) {
        add(file);
      } else if (result == Reload::impossible) {
        unopenable.push_back(file);
      } else {
        finish(file);
      }
      changed.notify_all();
      if (daemon_down)
        changed.wait_for(lock, retry_pause,
                         [&]() REQUIRES(mutex) { return stopping || notices != notices_before; });
    }
  }
};

KernelCache::KernelCache(fuse_session* session, const std::string& mount_point, FileSystem& files)
    : session_(session), queue_(std::make_shared<Queue>(files)) {
  std::thread([queue = queue_, mount_point] { queue->run_reloader(mount_point); }).detach();
}

void KernelCache::stop() {
  const MutexLock lock(queue_->mutex);
  queue_->stopping = true;
  queue_->changed.notify_all();
}

// A notification fails only for a file that the kernel has forgotten already.
void KernelCache::drop_attributes(NodeId file) const {
  fuse_lowlevel_notify_inval_inode(session_, file, -1, 0);
}

void KernelCache::reload(const std::vector<NodeId>& files) {
  Queue& queue = *queue_;
  MutexLock lock(queue.mutex);
  for (const NodeId file : files) {
    queue.file_system.note_outdated(file);
    drop_attributes(file);
    queue.add(file);
    ++queue.notices;
  }
  queue.changed.notify_all();
  const auto finished = [&]() REQUIRES(queue.mutex) {
    return queue.stopping || std::ranges::none_of(files, [&](NodeId file) REQUIRES(queue.mutex) {
             return queue.is_unfinished(file);
           });
  };
  if (!queue.changed.wait_for(lock, reload_timeout, finished))
    spdlog::warn("mappings of a changed file are outdated until the service answers");
  if (queue.stopping) return;

  // The mount is detached or covered, or the file is closed or may not be read.
  for (const NodeId file : std::exchange(queue.unopenable, {})) {
    lock.unlock();
    fuse_lowlevel_notify_inval_inode(session_, file, 0, 0);
    lock.lock();
    queue.file_system.note_size_not_reloaded(file);
    queue.finish(file);
  }
}

bool KernelCache::is_reloader(pid_t thread) {
  return thread == reloader;
}

std::optional<NodeId> KernelCache::file_of_alias(std::string_view name) {
  if (!name.starts_with(alias_prefix)) return std::nullopt;
  NodeId file = 0;
  std::from_chars(name.data() + alias_prefix.size(), name.data() + name.size(), file);
  return file;
}

}  // namespace clf

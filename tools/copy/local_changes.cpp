#include "tools/copy/local_changes.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <deque>
#include <filesystem>

#include "base/descriptor.hpp"
#include "base/file_time.hpp"
#include "tools/copy/paths.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using std::chrono::nanoseconds;

constexpr int max_watched_entries = 4096;
// A link may lead to a whole file system.
constexpr int max_searched_entries = 1'000'000;

// The time on the file system of `path`, read from a new file beside it, or else the host's time.
// It errs early where times are in whole seconds, so that a doubtful file counts as written.
int64_t file_system_time_ns(const std::string& path) {
  Descriptor marker(::open(parent_of(path).c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600));
  const std::string name = marker ? "" : temporary_beside(path);
  if (!marker)
    marker = Descriptor(::open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  struct stat status {};
  const bool known = marker && ::fstat(marker.get(), &status) == 0;
  marker = Descriptor();
  if (!name.empty()) ::unlink(name.c_str());
  if (!known) return now_ns();
  return to_nanoseconds(status.st_ctim) - (status.st_ctim.tv_nsec == 0 ? 2 * second_ns : 0);
}

}  // namespace

LocalChanges::LocalChanges(const std::string& service_directory)
    : service_directory_(real_local_path(service_directory)) {}

void LocalChanges::watch(const std::vector<std::string>& paths) {
  for (const std::string& path : paths) {
    const std::string real = real_local_path(path);
    if (std::error_code absent; !fs::exists(real, absent)) absent_.insert(real);
  }
  fully_listed_.merge(
      scan(paths, max_watched_entries, [&](const std::string& path, const Inode& inode) {
        before_.emplace(path, inode);
        return true;
      }));
  start_ = std::chrono::steady_clock::now();
}

// Breadth first, until `visit` returns false. It follows links, as staging out does, except those
// to a directory above them. Returns the directories of which it has visited every entry.
std::set<std::string> LocalChanges::scan(const std::vector<std::string>& paths, int max_entries,
                                         const Visitor& visit) const {
  std::set<std::string> seen{service_directory_};
  std::set<std::string> listed;
  std::deque<std::string> directories;
  const auto enter = [&](const std::string& path) {
    throw_if_interrupted();
    if (--max_entries < 0) return false;
    if (!seen.insert(path).second) return true;
    std::optional<Inode> inode;
    try {
      inode = vfs_->find(path, Follow::no);
    } catch (const Error&) {
      // If an output has to go there, its copy reports the cause.
    }
    if (inode && inode->is_directory()) directories.push_back(path);
    return !inode || visit(path, *inode);
  };
  for (const std::string& path : paths) {
    if (!enter(real_local_path(path))) return listed;
  }
  for (; !directories.empty(); directories.pop_front()) {
    const std::string& directory = directories.front();
    std::error_code failure;
    for (fs::directory_iterator entry(directory, failure), end; !failure && entry != end;
         entry.increment(failure)) {
      std::error_code gone;
      const std::string path =
          entry->is_symlink(gone) ? real_local_path(entry->path()) : entry->path().string();
      if (!is_within(directory, path) && !enter(path)) return listed;
    }
    if (!failure) listed.insert(directory);
  }
  return listed;
}

bool LocalChanges::was_absent(std::string real_path) const {
  for (; real_path != "/" && !before_.contains(real_path); real_path = parent_of(real_path)) {
    if (absent_.contains(real_path) || fully_listed_.contains(parent_of(real_path))) return true;
  }
  return false;
}

bool LocalChanges::has_recent_change_time(const std::string& real_path) const {
  struct stat status {};
  if (::lstat(real_path.c_str(), &status) != 0) return false;
  const MutexLock lock(mutex_);
  const auto [start, fresh] = start_on_device_ns_.try_emplace(status.st_dev);
  if (fresh) {
    start->second = file_system_time_ns(real_path);
    start->second -= nanoseconds(std::chrono::steady_clock::now() - start_).count();
  }
  return to_nanoseconds(status.st_ctim) >= start->second;
}

bool LocalChanges::differs(const std::string& real_path, const Inode& inode) const {
  const bool file = inode.type == Inode::Type::file;
  const auto old = before_.find(real_path);
  if (old == before_.end())
    return was_absent(real_path) || (file && has_recent_change_time(real_path));
  return old->second.identity != inode.identity ||
         (file && (old->second.size != inode.size || old->second.modified_ns != inode.modified_ns));
}

bool LocalChanges::any_differs(const std::vector<std::string>& paths) const {
  for (const std::string& path : paths) look_up(real_local_path(path));
  bool found = false;
  scan(paths, max_searched_entries, [&](const std::string& path, const Inode& inode) {
    found = differs(path, inode);
    return !found;
  });
  return found;
}

std::optional<Inode> LocalChanges::look_up(const std::string& real_path) const {
  std::optional<Inode> inode = vfs_->find(real_path, Follow::no);
  if (!inode || inode->type != Inode::Type::file) return inode;
  // Opening a file makes an NFS client ask its server.
  const Descriptor file(::open(real_path.c_str(), O_RDONLY | O_CLOEXEC));
  return vfs_->find(real_path, Follow::no);
}

}  // namespace clf

// Tells which local files have been written since a job began.
//
// The first few thousand entries of each output are compared with how they were, which needs no
// clock. A full scan could take minutes, so the rest is judged by its change time, on the clock of
// its own file system.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "tools/copy/vfs.hpp"

namespace clf {

// Safe for any number of threads, once the job has begun.
class LocalChanges {
 public:
  // Changes in `service_directory` are not the job's.
  explicit LocalChanges(const std::string& service_directory);

  // Records the files and trees of one output. The last call marks the start of the job.
  void watch(const std::vector<std::string>& paths);

  // Whether the `inode` at `real_path` is new, or a file that has changed.
  bool differs(const std::string& real_path, const Inode& inode) const;
  // The same for anything in these files and trees.
  bool any_differs(const std::vector<std::string>& paths) const;
  // Follows no link, and bypasses NFS's attribute cache, so as to see the writes of other hosts.
  std::optional<Inode> look_up(const std::string& real_path) const;

 private:
  using Visitor = std::function<bool(const std::string& real_path, const Inode& inode)>;

  std::set<std::string> scan(const std::vector<std::string>& paths, int max_entries,
                             const Visitor& visit) const;
  bool was_absent(std::string real_path) const;
  bool has_recent_change_time(const std::string& real_path) const;

  std::unique_ptr<Vfs> vfs_ = local_vfs();
  std::string service_directory_;
  // All by real path.
  std::map<std::string, Inode> before_;
  std::set<std::string> absent_;
  std::set<std::string> fully_listed_;

  std::chrono::steady_clock::time_point start_;
  mutable Mutex mutex_;
  mutable std::map<uint64_t, int64_t> start_on_device_ns_ GUARDED_BY(mutex_);
};

}  // namespace clf

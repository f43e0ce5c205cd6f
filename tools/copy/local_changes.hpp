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

  // For the files and trees of one output. The job counts as beginning with the last call.
  void watch(const std::vector<std::string>& paths);

  // Whether the `node` at `real_path` is new, or a file that has changed.
  bool differs(const std::string& real_path, const Node& node) const;
  // The same for anything in these files and trees.
  bool any_differs(const std::vector<std::string>& paths) const;
  // Through no link, and with the size and time that other hosts have given it.
  std::optional<Node> look_up(const std::string& real_path) const;

 private:
  using Visitor = std::function<bool(const std::string& real_path, const Node& node)>;

  std::set<std::string> scan(const std::vector<std::string>& paths, int most_entries,
                             const Visitor& visit) const;
  bool was_absent(std::string real_path) const;
  bool has_recent_change_time(const std::string& real_path) const;

  std::unique_ptr<Place> place_ = local_place();
  std::string service_directory_;
  // All by real path.
  std::map<std::string, Node> before_;
  std::set<std::string> absent_;
  std::set<std::string> fully_listed_;

  std::chrono::steady_clock::time_point start_;
  mutable Mutex mutex_;
  mutable std::map<uint64_t, int64_t> start_on_device_ns_ GUARDED_BY(mutex_);
};

}  // namespace clf

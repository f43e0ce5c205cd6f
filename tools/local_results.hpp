// Tells which local files a job has written by itself, so that no output from clf replaces them.
// It compares them with how they were, since their file server's clock may not be this host's.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "tools/copy_place.hpp"

namespace clf {

// Safe for any number of threads, once the job has begun.
class LocalResults {
 public:
  // Changes in `service_directory` are not the job's.
  explicit LocalResults(const std::string& service_directory);

  // Before the job, for a file or tree.
  void watch(const std::string& path);
  // Whether a watched file, or anything in a watched tree, is new or has changed.
  bool was_written(const std::string& path) const;

  // Where the file in clf with the id `source` can go without destroying another result: `path`, or
  // else a new name beside it. Nothing if it has been copied there already.
  std::optional<std::string> reserve(const std::string& path, uint64_t source);
  // Takes the path that was given to reserve().
  void note_copied(const std::string& path, uint64_t source);

 private:
  using Tree = std::map<std::string, Node>;  // By real path.

  void scan(const std::string& path, bool behind_link, Tree& tree) const;
  void revalidate(const std::string& path) const;
  bool differs(const std::string& real_path, const Node& node) const;

  std::unique_ptr<Place> place_ = local_place();
  std::string service_directory_;
  Tree before_;
  std::mutex mutex_;
  std::map<std::string, uint64_t> reserved_;  // The source of each real path.
  std::set<std::pair<std::string, uint64_t>> copied_;
};

}  // namespace clf

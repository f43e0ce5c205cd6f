// Tells which of its files a job has changed, in clf and locally. Only the former come back, and
// they must not replace the latter.
#pragma once

#include <map>
#include <mutex>
#include <set>
#include <string>

#include "tools/copy_place.hpp"

namespace clf {

// Safe for any number of threads.
class StagedFiles {
 public:
  // `copy` is the file in clf that was made from `local_path`.
  void note(const std::string& local_path, const Node& copy);
  // Whether `file` in clf came from `local_path`, and is as it was then.
  bool is_untouched(const std::string& local_path, const Node& file) const;

  void note_start_of_job();
  // For a local file that a copy from clf has just made.
  void note_output(const std::string& local_path);
  // Whether the local `file` has bytes that were written since the start, and not by such a copy.
  bool is_local_result(const std::string& local_path, const Node& file) const;

 private:
  using Origin = std::pair<std::string, uint64_t>;
  static Origin origin_of(const std::string& local_path, const Node& file);

  mutable std::mutex mutex_;
  std::map<Origin, Node> copies_;
  std::set<std::string> outputs_;
  int64_t start_ns_ = INT64_MAX;
};

}  // namespace clf

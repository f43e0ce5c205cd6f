// Tells which of its files a job has changed, in clf and locally. Only the former come back, and
// they must not replace the latter.
#pragma once

#include <map>
#include <mutex>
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
  // Within one output a later copy may replace an earlier one.
  void note_next_output();
  // For a local file that has just been made from `source` in clf.
  void note_output(const std::string& local_path, const Node& source);
  // Whether the local `file` has bytes that the job or another output has brought, which a copy of
  // `source` would destroy.
  bool is_other_result(const std::string& local_path, const Node& file, const Node& source) const;

 private:
  using Origin = std::pair<std::string, uint64_t>;
  struct Output {
    int number;
    uint64_t source;
  };

  static Origin origin_of(const std::string& local_path, const Node& file);

  mutable std::mutex mutex_;
  std::map<Origin, Node> copies_;
  std::map<std::string, Node> inputs_;
  std::map<std::string, Output> outputs_;
  int output_number_ = 0;
  int64_t start_ns_ = INT64_MAX;
};

}  // namespace clf

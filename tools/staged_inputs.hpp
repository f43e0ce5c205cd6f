// Remembers how a job's inputs went into clf, so that only those that it changed there come back.
#pragma once

#include <map>
#include <mutex>
#include <string>

#include "tools/copy_place.hpp"

namespace clf {

// Safe for any number of threads.
class StagedInputs {
 public:
  // `copy` is the file in clf that was made from `local_path`.
  void note(const std::string& local_path, const Node& copy);
  // Whether `file` in clf came from `local_path`, and is as it was then.
  bool is_untouched(const std::string& local_path, const Node& file) const;

 private:
  using Origin = std::pair<std::string, uint64_t>;
  static Origin origin_of(const std::string& local_path, const Node& file);

  mutable std::mutex mutex_;
  std::map<Origin, Node> copies_;
};

}  // namespace clf

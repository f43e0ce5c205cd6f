// Warns of what a copy does not carry over, once for each kind.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "base/mutex.hpp"
#include "tools/copy/plan.hpp"

namespace clf {

// Safe for any number of threads.
class CopyLosses {
 public:
  CopyLosses(const CopyOptions& options, const Vfs& local) : options_(options), local_(local) {}

  // Records what a finished step has not carried over.
  void note(const CopyStep& step);
  void report_all();

 private:
  struct Loss {
    std::string first_file;
    int64_t files = 0;
  };

  void add(std::string_view what, const Location& file);

  const CopyOptions& options_;
  const Vfs& local_;
  Mutex mutex_;
  std::map<std::string_view, Loss> losses_ GUARDED_BY(mutex_);
};

}  // namespace clf

// Shows how far a copy has come, on the standard error if that is a terminal.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/mutex.hpp"

namespace clf {

// Safe for any number of threads.
class ProgressBar {
 public:
  // Whether there is a terminal that can show one, and this process is not in its background.
  static bool possible();

  // A total of 0 is unknown.
  explicit ProgressBar(int64_t total_bytes) : total_(total_bytes) {}
  // Leaves its last state on the terminal.
  ~ProgressBar();

  void advance(int64_t bytes, std::string_view name);

 private:
  using Clock = std::chrono::steady_clock;

  void draw() const REQUIRES(mutex_);

  int64_t total_;
  Clock::time_point start_ = Clock::now();

  Mutex mutex_;
  int64_t done_ GUARDED_BY(mutex_) = 0;
  std::string name_ GUARDED_BY(mutex_);
  Clock::time_point next_draw_ GUARDED_BY(mutex_) = start_;
};

}  // namespace clf

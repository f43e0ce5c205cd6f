// Shares a daemon's memory for staging areas among its clients.
#pragma once

#include <atomic>
#include <cstdint>

namespace clf {

// How much of `wanted` a client gets while `free` bytes are left for all.
int64_t staging_share(int64_t wanted, int64_t free);

// Safe to use from many threads.
class StagingBudget {
 public:
  explicit StagingBudget(int64_t bytes) : free_(bytes) {}

  // A share of the budget, which returns to it on destruction.
  class Grant {
   public:
    // At most `wanted`, and no less than that or min_staging_size, even past the budget.
    Grant(StagingBudget& budget, int64_t wanted);
    Grant(const Grant&) = delete;
    Grant& operator=(const Grant&) = delete;
    ~Grant() { budget_.free_ += size_; }

    int64_t size() const { return size_; }

   private:
    StagingBudget& budget_;
    int64_t size_ = 0;
  };

 private:
  std::atomic<int64_t> free_;
};

}  // namespace clf

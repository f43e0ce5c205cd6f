// The two bounds on a daemon's memory for staging areas. Both are safe to use from many threads.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>

namespace clf {

// The soft bound on all staging areas, which it divides among the clients.
class StagingBudget {
 public:
  explicit StagingBudget(int64_t bytes) : free_(bytes) {}

  // The size of one client's staging area, which returns to the budget on destruction.
  class Grant : boost::noncopyable {
   public:
    // At most `wanted`, and no less than that or min_staging_size, even past the budget.
    Grant(StagingBudget& budget, int64_t wanted);
    ~Grant() { budget_.free_ += size_; }

    int64_t size() const { return size_; }

   private:
    StagingBudget& budget_;
    int64_t size_ = 0;
  };

 private:
  std::atomic<int64_t> free_;
};

// The hard bound on what a daemon registers with RDMA devices.
class RegisteredMemory {
 public:
  // The locked-memory limit takes the place of `bound` if it is less.
  explicit RegisteredMemory(int64_t bound);

  int64_t used() const { return used_; }

  // The part of the bound that one connection may register. It is given back on destruction.
  class Reservation : boost::noncopyable {
   public:
    // For a staging area of at most `wanted` bytes and `buffers` bytes beside it. Areas shrink as
    // the bound nears. Throws Code::limit if not even min_staging_size fits.
    Reservation(RegisteredMemory& memory, int64_t wanted, int64_t buffers);
    ~Reservation() { memory_.used_ -= total_; }

    int64_t staging_size() const { return staging_size_; }

   private:
    RegisteredMemory& memory_;
    int64_t staging_size_ = 0;
    int64_t total_ = 0;
  };

 private:
  int64_t bound_;
  const char* origin_ = "registered_memory in clf.conf";
  std::atomic<int64_t> used_ = 0;
};

}  // namespace clf

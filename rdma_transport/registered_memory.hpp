// The hard bound on what a daemon registers with RDMA devices.
#pragma once

#include <atomic>
#include <cstdint>

namespace clf {

// Safe to use from many threads.
class RegisteredMemory {
 public:
  // The locked-memory limit takes the place of `bound` if it is less.
  explicit RegisteredMemory(int64_t bound);

  int64_t used() const { return used_; }

  // What one connection may register, until it is destroyed.
  class Share {
   public:
    // For a staging area of at most `wanted` bytes and `buffers` bytes beside it. Areas shrink as
    // the bound nears. Throws Code::limit if not even min_staging_size fits.
    Share(RegisteredMemory& memory, int64_t wanted, int64_t buffers);
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { memory_.used_ -= total_; }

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

// The bound on what a daemon registers with RDMA devices.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>

namespace clf {

// Safe for any number of threads.
class RegisteredMemory {
 public:
  // The locked-memory limit takes the place of `bound` if it is less.
  explicit RegisteredMemory(int64_t bound);

  int64_t used() const { return used_; }
  int64_t bound() const { return bound_; }

  // The part of the bound that one area may take. It is given back on destruction.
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

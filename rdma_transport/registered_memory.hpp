// The bound on what a daemon registers with RDMA devices, and how connections and loans share it.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstdint>

#include "base/mutex.hpp"

namespace clf {

// Safe for any number of threads.
class RegisteredMemory {
 public:
  // The locked-memory limit takes the place of `bound` if it is less.
  explicit RegisteredMemory(int64_t bound);

  int64_t used() const;

  // What a connection registers for as long as it lasts.
  class Reservation : boost::noncopyable {
   public:
    // Throws Code::limit if the bytes do not fit.
    Reservation(RegisteredMemory& memory, int64_t bytes);
    ~Reservation();

   private:
    RegisteredMemory& memory_;
    int64_t bytes_;
  };

  // Room for a staging area that is larger than a connection's own. The daemon cannot take one back
  // from a client that has stopped, so all loans together get at most half of the bound.
  class Loan : boost::noncopyable {
   public:
    Loan(RegisteredMemory& memory, int64_t wanted);
    ~Loan();

    // A multiple of min_staging_size. Loans shrink as the room for them does, and are 0 once they
    // would be no larger than a connection's own area.
    int64_t size() const { return size_; }
    // Whether enough is left for others if this one outlasts its access.
    bool may_be_kept() const { return may_be_kept_; }

   private:
    RegisteredMemory& memory_;
    int64_t size_ = 0;
    bool may_be_kept_ = false;
  };

 private:
  int64_t bound_;
  const char* origin_ = "registered_memory in clf.conf";
  mutable Mutex mutex_;
  int64_t used_ GUARDED_BY(mutex_) = 0;
  int64_t lent_ GUARDED_BY(mutex_) = 0;  // The part of `used_` that is loans.
};

}  // namespace clf

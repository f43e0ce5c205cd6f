// The locks of atomic mode on one subfile.
//
// A claim waits for the earlier ones that it conflicts with, whether they are granted yet or not,
// so nobody starves. Clients claim at their servers one after the other, in the order of the
// subfiles, so nobody deadlocks.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <list>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

class IntervalLocks {
  struct Entry {
    IntervalClaim claim;
    uint64_t number = 0;
    std::vector<uint64_t> behind;  // The numbers of the conflicting claims before it, ascending.
    size_t waits_for = 0;          // How many of them are left.
    std::chrono::steady_clock::time_point last_progress;
    Condition granted;
  };
  using Queue = std::list<Entry>;

 public:
  class Guard : boost::noncopyable {
   public:
    // Joins the queue.
    Guard(IntervalLocks& locks, const IntervalClaim& claim);
    ~Guard();

    bool granted() const;
    // Waits for a part of the timeout, and returns granted(). Throws Code::timed_out if no claim
    // ahead has left the queue for the whole timeout.
    bool await();

   private:
    IntervalLocks& locks_;
    Queue::iterator entry_;
  };

  explicit IntervalLocks(std::chrono::milliseconds timeout) : timeout_(timeout) {}

 private:
  std::chrono::milliseconds timeout_;
  Mutex mutex_;
  Queue queue_ GUARDED_BY(mutex_);
  uint64_t claims_ GUARDED_BY(mutex_) = 0;
};

}  // namespace clf

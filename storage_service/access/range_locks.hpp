// Keeps writes to one subfile from undoing each other. A sieved write puts back the bytes between
// its pieces, so nobody else may write those meanwhile.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <list>

#include "base/mutex.hpp"
#include "falls_core/intersect.hpp"

namespace clf {

class RangeLocks {
 public:
  enum class Purpose {
    write,  // The server's own, for one window.
    claim,  // A client's, across requests. Its owner's writes pass.
  };

 private:
  struct Entry {
    Range range;
    Purpose purpose;
    uint64_t owner;
    bool granted = false;
  };
  using Queue = std::list<Entry>;

 public:
  class Guard : boost::noncopyable {
   public:
    // Waits for overlapping holders, and for overlapping requests that came earlier, so that none
    // starves. Throws Code::timed_out after the timeout.
    Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner);
    ~Guard();

   private:
    RangeLocks& locks_;
    Queue::iterator entry_;
  };

  explicit RangeLocks(std::chrono::milliseconds timeout) : timeout_(timeout) {}

 private:
  bool may_grant(Queue::const_iterator entry) const REQUIRES(mutex_);
  void leave(Queue::iterator entry) REQUIRES(mutex_);

  std::chrono::milliseconds timeout_;
  Mutex mutex_;
  std::condition_variable changed_;
  Queue queue_ GUARDED_BY(mutex_);  // In the order of arrival.
};

}  // namespace clf

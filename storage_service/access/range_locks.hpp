// Keeps writes to one subfile from undoing each other. A sieved write puts back the bytes between
// its pieces, so nobody else may write those meanwhile.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <cstdint>
#include <list>
#include <optional>
#include <set>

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
    Condition wake;
  };
  using Queue = std::list<Entry>;

 public:
  class Guard : boost::noncopyable {
   public:
    // Waits for overlapping holders, and for overlapping requests that came earlier, so that none
    // starves. Throws Code::timed_out after `timeout`, by default that of the locks.
    Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner,
          std::optional<std::chrono::milliseconds> timeout = {});
    ~Guard();

   private:
    RangeLocks& locks_;
    Queue::iterator entry_;
  };

  explicit RangeLocks(std::chrono::milliseconds timeout) : timeout_(timeout) {}

  bool has_claim(uint64_t owner) const;

 private:
  bool may_grant(Queue::const_iterator entry) const REQUIRES(mutex_);
  void grant(Entry& entry) REQUIRES(mutex_);
  void grant_waiting(Range freed) REQUIRES(mutex_);
  void leave(Queue::iterator entry) REQUIRES(mutex_);

  std::chrono::milliseconds timeout_;
  mutable Mutex mutex_;
  std::multiset<uint64_t> claim_owners_ GUARDED_BY(mutex_);  // Of those that are granted.
  Queue queue_ GUARDED_BY(mutex_);                           // In the order of arrival.
};

}  // namespace clf

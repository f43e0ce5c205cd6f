// Keeps writes to one subfile from undoing each other. A sieved write puts back the bytes between
// its pieces, so nobody else may write those meanwhile.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <list>
#include <mutex>

#include "falls_core/intersect.hpp"

namespace clf {

class RangeLocks {
 public:
  enum class Purpose {
    write,  // The server's own, for one window.
    claim,  // A client's, across requests. Its owner's writes pass.
  };

 private:
  struct Held {
    Range range;
    Purpose purpose;
    uint64_t owner;
  };

 public:
  class Guard {
   public:
    // Waits for overlapping holders; throws Code::timed_out after the patience.
    Guard(RangeLocks& locks, Range range, Purpose purpose, uint64_t owner);
    Guard(const Guard&) = delete;
    Guard& operator=(const Guard&) = delete;
    ~Guard();

   private:
    RangeLocks& locks_;
    std::list<Held>::iterator held_;
  };

  explicit RangeLocks(std::chrono::milliseconds patience) : patience_(patience) {}

 private:
  std::chrono::milliseconds patience_;
  std::mutex mutex_;
  std::condition_variable released_;
  std::list<Held> held_;
};

}  // namespace clf

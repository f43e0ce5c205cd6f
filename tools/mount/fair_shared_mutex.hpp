// A shared mutex whose sharers cannot keep a writer waiting for ever, as the standard one's can.
#pragma once

#include <mutex>
#include <shared_mutex>

namespace clf {

// A thread must not share it twice.
class FairSharedMutex {
 public:
  void lock() {
    const std::lock_guard turn(entrance_);
    mutex_.lock();
  }
  void unlock() { mutex_.unlock(); }

  void lock_shared() {
    const std::lock_guard turn(entrance_);
    mutex_.lock_shared();
  }
  void unlock_shared() { mutex_.unlock_shared(); }

 private:
  std::mutex entrance_;
  std::shared_mutex mutex_;
};

}  // namespace clf

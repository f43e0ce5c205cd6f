// A shared mutex whose readers cannot keep a writer waiting for ever, as the standard one's can.
#pragma once

#include <shared_mutex>

#include "base/mutex.hpp"

namespace clf {

// A thread must not hold the shared lock twice.
class FairSharedMutex {
 public:
  void lock() {
    const MutexLock queued(entrance_);
    mutex_.lock();
  }
  void unlock() { mutex_.unlock(); }

  void lock_shared() {
    const MutexLock queued(entrance_);
    mutex_.lock_shared();
  }
  void unlock_shared() { mutex_.unlock_shared(); }

 private:
  Mutex entrance_;  // Held while waiting, so that new readers queue behind a writer.
  std::shared_mutex mutex_;
};

}  // namespace clf

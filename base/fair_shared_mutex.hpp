// A shared mutex whose readers cannot keep a writer waiting for ever, as the standard one's can.
#pragma once

#include <shared_mutex>  // For std::shared_lock.

#include "base/mutex.hpp"

namespace clf {

// A thread must not hold the shared lock twice.
class FairSharedMutex {
 public:
  void lock() {
    const MutexLock queued(entrance_);
    MutexLock lock(mutex_);
    released_.wait(lock, [this]() REQUIRES(mutex_) { return readers_ == 0 && !written_; });
    written_ = true;
  }
  void unlock() {
    const MutexLock lock(mutex_);
    written_ = false;
    released_.notify_one();
  }

  void lock_shared() {
    const MutexLock queued(entrance_);
    MutexLock lock(mutex_);
    released_.wait(lock, [this]() REQUIRES(mutex_) { return !written_; });
    ++readers_;
  }
  void unlock_shared() {
    const MutexLock lock(mutex_);
    if (--readers_ == 0) released_.notify_one();
  }

 private:
  Mutex entrance_;  // Held while waiting, so that new readers queue behind a writer.
  Mutex mutex_;
  Condition released_;
  int readers_ GUARDED_BY(mutex_) = 0;
  bool written_ GUARDED_BY(mutex_) = false;
};

}  // namespace clf

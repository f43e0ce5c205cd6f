// The lock that guards ROMIO's global state from threads. ROMIO holds it throughout a call; the
// driver lets go of it while it works or waits, so that threads on clf never hold each other up.
#pragma once

#include "mpi_io/runtime/errors.hpp"

namespace clf {

// A thread may take the lock again, as it does when an error handler makes an MPI-IO call.
void lock_romio();
void unlock_romio();

class RomioLock {
 public:
  RomioLock() { lock_romio(); }
  RomioLock(const RomioLock&) = delete;
  RomioLock& operator=(const RomioLock&) = delete;
  ~RomioLock() { unlock_romio(); }
};

// Releases the lock for its lifetime, if this thread holds it.
class RomioUnlock {
 public:
  RomioUnlock();
  RomioUnlock(const RomioUnlock&) = delete;
  RomioUnlock& operator=(const RomioUnlock&) = delete;
  ~RomioUnlock();

 private:
  int depth_;
};

// As guarded(), without the lock. The driver calls mpi_io through this.
template <typename Work>
int outside_romio(Work&& work) {
  const RomioUnlock unlock;
  return guarded(work);
}

// While one that is `exempt` is this thread's newest, ROMIO does not take the lock. Its data calls
// touch no global state on a clf file, and must not wait for a slow call on another file system.
class RomioExemption {
 public:
  explicit RomioExemption(bool exempt);
  RomioExemption(const RomioExemption&) = delete;
  RomioExemption& operator=(const RomioExemption&) = delete;
  ~RomioExemption();

  static bool holds();

 private:
  bool before_;
};

}  // namespace clf

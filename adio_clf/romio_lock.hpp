// The lock that guards ROMIO's global state from threads. ROMIO holds it throughout a call; the
// driver lets go of it while it works or waits, so that threads on clf never hold each other up.
#pragma once

#include <boost/core/noncopyable.hpp>
#include "mpi_io/runtime/errors.hpp"

namespace clf {

// A thread may take the lock again, as it does when an error handler makes an MPI-IO call.
void lock_romio();
void unlock_romio();

class RomioLock : boost::noncopyable {
 public:
  RomioLock() { lock_romio(); }
  ~RomioLock() { unlock_romio(); }
};

// Releases the lock for its lifetime, if this thread holds it.
class RomioUnlock : boost::noncopyable {
 public:
  RomioUnlock();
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

}  // namespace clf

// Flags that change what ROMIO does on the calling thread, each while it is set.
#pragma once

#include "base/thread_flag.hpp"

namespace clf {

// ROMIO's blocking MPI calls wait with backoff, where they would spin; see romio_backoff.cpp. They
// become nonblocking collectives, which match no blocking ones: every rank must set it, or none.
using RomioBackoff = ThreadFlag<struct RomioBackoffTag>;

// ROMIO does not take its lock. Its data calls touch no global state on a clf file, and must not
// wait for a slow call on another file system.
using RomioLockExemption = ThreadFlag<struct RomioLockExemptionTag>;

// ROMIO's errors are only returned. A handler may communicate, close the file or never return, so
// it must not run while other ranks still wait for this one.
using HandlersPostponed = ThreadFlag<struct HandlersPostponedTag>;

}  // namespace clf

// MPICH spins on ucp_worker_progress while it waits, which starves working processes when there
// are more of them than cores. Preloaded, this gives the core away whenever a call finds nothing.
#include "mpi_bench/yield.hpp"

#include <dlfcn.h>
#include <sched.h>

#include <atomic>

namespace {

using Progress = unsigned(void* worker);

std::atomic<Progress*> real_progress = nullptr;

}  // namespace

extern "C" [[gnu::visibility("default")]] unsigned ucp_worker_progress(void* worker) {
  Progress* progress = real_progress.load(std::memory_order_relaxed);
  if (progress == nullptr) {
    // By name, because RTLD_NEXT misses a UCX that was loaded for a plug-in alone.
    void* ucp = dlopen("libucp.so.0", RTLD_LAZY);
    progress = reinterpret_cast<Progress*>(dlsym(ucp, "ucp_worker_progress"));
    real_progress.store(progress, std::memory_order_relaxed);
  }
  const unsigned events = progress(worker);
  if (events == 0) sched_yield();
  return events;
}

bool clf_yield_is_active() {
  return real_progress.load(std::memory_order_relaxed) != nullptr;
}

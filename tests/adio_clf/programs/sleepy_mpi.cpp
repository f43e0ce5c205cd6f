// Makes MPICH sleep while it waits. It has no setting for that, and with more ranks than cores each
// collective inside MPI-IO costs several time slices of spinning. Debian's build polls UCX in every
// wait, so the program stands in for that one function. With any other build this does nothing.
#include <dlfcn.h>

#include <chrono>
#include <thread>

extern "C" [[gnu::visibility("default")]] unsigned ucp_worker_progress(void* worker) {
  constexpr int polls_between_sleeps = 100;
  static const auto real =
      reinterpret_cast<unsigned (*)(void*)>(dlsym(RTLD_NEXT, "ucp_worker_progress"));
  thread_local int idle_polls = 0;
  const unsigned events = real(worker);
  idle_polls = events == 0 ? idle_polls + 1 : 0;
  if (idle_polls == polls_between_sleeps) {
    idle_polls = 0;
    std::this_thread::sleep_for(std::chrono::microseconds(20));
  }
  return events;
}

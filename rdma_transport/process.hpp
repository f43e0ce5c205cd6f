// What the back ends ask of the process that they run in, which at a client is the user's program.
#pragma once

#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdint>
#include <optional>

namespace clf {

// Remembers which process made an object. A forked child shares its parent's device objects, so it
// must neither use nor release them.
class OwnerProcess {
 public:
  bool is_this_process() const { return process_ == getpid(); }

 private:
  pid_t process_ = getpid();
};

// The process's one `State`. It is never destroyed, since threads may use it up to the process's
// exit. A forked child gets a new one, since another thread may have held a mutex in the old.
template <typename State>
State& process_state() {
  static State* state = [] {
    pthread_atfork(nullptr, nullptr, [] { state = new State; });
    return new State;
  }();
  return *state;
}

// Keeps the library that holds this code mapped after a dlclose, for a thread or a callback that
// cannot be taken back.
void stay_loaded();

// Doubles the soft limit on descriptors, up to the hard one, once half of them are in use. It is
// not raised sooner, because programs that use select() rely on the usual 1024.
void make_room_for_descriptors();

// Raises a soft limit to the hard one. Call it for RLIMIT_MEMLOCK before using an RDMA device.
void raise_soft_limit(int resource);

// The bytes that this process may register once it has raised its limit; nothing if it has no
// limit or may ignore it.
std::optional<int64_t> locked_memory_limit();

}  // namespace clf

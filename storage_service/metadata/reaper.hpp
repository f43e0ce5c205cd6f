// Has the I/O servers remove orphans, in the background. Each server has a fiber while it has any,
// so one that stands still holds up no other, and catches up as soon as it runs again.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <map>
#include <set>
#include <stop_token>

#include "base/mutex.hpp"
#include "storage_service/protocol/subfile_requests.hpp"
#include "storage_service/rpc/event_loop.hpp"

namespace clf {

struct ManagerState;

// Its methods need the state's mutex, except for the destructor.
class Reaper : boost::noncopyable {
 public:
  // `timeout` is how long a silent server may hold up await().
  Reaper(EventLoop& loop, ManagerState& state, std::chrono::milliseconds timeout)
      : loop_(loop), state_(state), timeout_(timeout) {}
  // The orphans of a server that is silent stay listed for the next manager.
  ~Reaper();

  // Has the server remove all its orphans. What it cannot remove is tried again at the next call.
  void wake(int32_t server);
  // Waits for the calls of wake() so far, on these servers or on all.
  void await(const std::set<int32_t>& servers, MutexLock& lock);
  void await_all(MutexLock& lock);
  bool has_freed_lately() const;

 private:
  struct Server {
    // Passes over its orphans, counted from 1. It has a fiber while `done` is behind.
    uint64_t wanted = 0;
    uint64_t begun = 0;
    uint64_t done = 0;
    Deadline last_progress;
  };

  void run(int32_t index, Server& server);
  void remove_all(int32_t index, Server& server, MutexLock& lock);

  EventLoop& loop_;
  ManagerState& state_;
  std::chrono::milliseconds timeout_;
  std::map<int32_t, Server> servers_;
  Deadline last_freed_;
  Condition progress_;
  std::stop_source stop_;
};

}  // namespace clf

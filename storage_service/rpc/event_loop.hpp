// Runs a daemon's work as fibers on a bounded number of threads, over Boost.Asio's event loop.
//
// A fiber that waits for a socket, a Mutex or a Condition gives up its thread. One that is in a
// disk call keeps it, and the others go on in other threads, which are started as they are needed.
//
// While threads are plentiful a fiber *lingers*: it waits in its thread for a few milliseconds
// before it gives that up. So a busy connection is woken by the kernel itself, which saves every
// request a hand-over between threads.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <functional>
#include <memory>
#include <span>
#include <stop_token>

#include "base/task.hpp"

namespace clf {

// Safe for any number of threads.
class EventLoop : boost::noncopyable {
 public:
  // Leaves room within 64 for the daemon's other threads.
  static constexpr int max_threads = 56;

  // It must not throw.
  using Job = std::function<void()>;

  EventLoop();
  // Waits for all jobs, also for those that have yet to start.
  ~EventLoop();

  // Runs `job` in a fiber. After a stop is requested, its polls throw Code::unreachable.
  void spawn(Job job, std::stop_token stop = {});
  // The same, once one of the events or the deadline has come. Until then the job takes no stack.
  // It may start sooner, so it must look for itself. The descriptors must stay open, nobody else
  // may wait for them, and they become non-blocking.
  void spawn_after(std::span<const pollfd> events, Deadline deadline, Job job);

  // Until when the calling fiber may linger, which may be a time that has passed.
  Deadline linger_deadline() const;
  // Whether other jobs may be waiting for a thread.
  bool saturated() const;

 private:
  class Threads;
  class Fiber;

  std::unique_ptr<Threads> threads_;
};

}  // namespace clf

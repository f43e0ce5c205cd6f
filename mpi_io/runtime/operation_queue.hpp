// Nonblocking accesses. They proceed while the program does something else, on threads that never
// call MPI.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "base/mutex.hpp"
#include "mpi_io/runtime/errors.hpp"

namespace clf {

// The outcome of one access. Safe for any number of threads.
class Operation {
 public:
  bool finished() const { return finished_; }
  // Sleeps until it is finished, but no longer than MPI's own communication can go unattended.
  void wait_briefly();
  // Sleeps until it is finished, and keeps the program's messages moving meanwhile.
  void await();

  // These need it to be finished.
  int64_t moved() const { return moved_; }
  const FirstError& outcome() const { return first_error_; }
  const std::optional<MpiError>& failure() const { return first_error_.failure(); }

  // Whether the program has been told of the failure, or need not be.
  std::atomic<bool> reported = false;
  // Whether the program has freed the request without waiting for it.
  std::atomic<bool> abandoned = false;

 private:
  friend class OperationQueue;

  std::function<int64_t()> work_;
  FirstError first_error_;
  int64_t moved_ = 0;
  std::atomic<bool> finished_ = false;
  Mutex mutex_;  // Held while `finished_` is set, so that no sleeper misses it.
  Condition wake_;
};

// One file's operations. They run one at a time in the order of their calls, which for collectives
// is the same on all ranks. Those of different files run at once. Safe for any number of threads.
class OperationQueue : boost::noncopyable {
 public:
  ~OperationQueue() { drain(); }

  // `work` returns the bytes moved. It is destroyed before the operation counts as finished.
  std::shared_ptr<Operation> enqueue(std::function<int64_t()> work);
  // Waits for all that are queued.
  void drain();
  // Drains, and throws a failure that no wait can report because the program freed the request.
  void drain_and_report();

  // Throws unless there is a thread to run operations, after which enqueue() needs no other.
  static void require_thread();
  // Whether an operation of any file has yet to finish. It takes no lock.
  static bool any_pending();
  // Waits for the operations of all files, and throws a failure that nobody has been told of.
  static void drain_all();

 private:
  class Workers;

  // Runs the first operation. Returns whether there are more; if not, the queue may be gone.
  bool run_first();

  Mutex mutex_;
  std::deque<std::shared_ptr<Operation>> pending_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Operation>> failed_ GUARDED_BY(mutex_);
};

}  // namespace clf

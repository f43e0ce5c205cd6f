#include "mpi_io/runtime/operation_queue.hpp"

#include <pthread.h>

#include <chrono>
#include <system_error>
#include <thread>

#include "base/blocked_signals.hpp"
#include "mpi_io/runtime/statistics.hpp"
#include "mpi_io/runtime/waiting.hpp"

namespace clf {
namespace {

// Each thread takes a connection to every server, and staging areas.
constexpr size_t max_threads = 8;
constexpr std::chrono::microseconds max_brief_wait{250};

std::atomic<int64_t> pending_operations = 0;

}  // namespace

// The threads, which take turns among the queues that have work. They last as long as the process.
class OperationQueue::Workers {
 public:
  static Workers& instance() {
    static auto& workers = *new Workers;
    return workers;
  }

  void serve(OperationQueue& queue) {
    {
      const MutexLock lock(mutex_);
      if (busy_queues_ >= threads_ && threads_ < max_threads) start_thread();
      ready_.push_back(&queue);
      ++busy_queues_;
    }
    work_.notify_one();
  }

  void require_thread() {
    const MutexLock lock(mutex_);
    if (threads_ == 0) start_thread();
  }

  void note_failure(std::shared_ptr<Operation> operation) {
    const MutexLock lock(mutex_);
    std::erase_if(failed_, [](const auto& failed) { return failed->reported.load(); });
    failed_.push_back(std::move(operation));
  }

  // Returns the operations that have failed, also those of files that are closed.
  std::vector<std::shared_ptr<Operation>> await_idle() {
    MutexLock lock(mutex_);
    idle_.wait(lock, [&]() REQUIRES(mutex_) { return busy_queues_ == 0; });
    return failed_;
  }

 private:
  void start_thread() REQUIRES(mutex_) {
    const BlockedSignals blocked(BlockedSignals::Faults::open);
    try {
      std::thread([this] { run(); }).detach();
      ++threads_;
    } catch (const std::system_error& error) {
      if (threads_ == 0)
        throw system_error("start a thread for nonblocking I/O", error.code().value());
    }
  }

  void run() {
    pthread_setname_np(pthread_self(), "clf-io");
    MutexLock lock(mutex_);
    while (true) {
      work_.wait(lock, [&]() REQUIRES(mutex_) { return !ready_.empty(); });
      OperationQueue* queue = ready_.front();
      ready_.pop_front();
      lock.unlock();
      const bool more = queue->run_first();
      lock.lock();
      if (more) {
        ready_.push_back(queue);
      } else if (--busy_queues_ == 0) {
        idle_.notify_all();
      }
    }
  }

  Mutex mutex_;
  Condition work_;
  Condition idle_;
  std::deque<OperationQueue*> ready_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Operation>> failed_ GUARDED_BY(mutex_);
  size_t busy_queues_ GUARDED_BY(mutex_) = 0;
  size_t threads_ GUARDED_BY(mutex_) = 0;
};

void Operation::wait_briefly() {
  MutexLock lock(mutex_);
  wake_.wait_for(lock, max_brief_wait, [&] { return finished(); });
}

void Operation::await() {
  const StageTimer timer(Stage::pending);
  for (wait_briefly(); !finished(); wait_briefly()) make_mpi_progress();
}

std::shared_ptr<Operation> OperationQueue::enqueue(std::function<int64_t()> work) {
  auto operation = std::make_shared<Operation>();
  operation->work_ = std::move(work);
  const MutexLock lock(mutex_);
  std::erase_if(failed_, [](const auto& failed) { return failed->reported.load(); });
  pending_.push_back(operation);
  try {
    if (pending_.size() == 1) Workers::instance().serve(*this);
  } catch (...) {
    pending_.pop_back();
    throw;
  }
  ++pending_operations;
  return operation;
}

bool OperationQueue::run_first() {
  MutexLock lock(mutex_);
  const std::shared_ptr<Operation> operation = pending_.front();
  lock.unlock();
  operation->first_error_.run([&] { operation->moved_ = operation->work_(); });
  operation->work_ = nullptr;
  if (operation->failure()) Workers::instance().note_failure(operation);

  lock.lock();
  pending_.pop_front();
  --pending_operations;
  if (operation->failure()) failed_.push_back(operation);
  const bool more = !pending_.empty();
  lock.unlock();
  {
    const MutexLock finishing(operation->mutex_);
    operation->finished_ = true;
  }
  operation->wake_.notify_all();
  return more;
}

void OperationQueue::drain() {
  MutexLock lock(mutex_);
  if (pending_.empty()) return;
  const std::shared_ptr<Operation> last = pending_.back();
  lock.unlock();
  last->await();
}

void OperationQueue::drain_and_report() {
  drain();
  std::optional<MpiError> first;
  const MutexLock lock(mutex_);
  for (const auto& failed : failed_) {
    if (failed->abandoned && !failed->reported.exchange(true) && !first) first = failed->failure();
  }
  if (first) {
    throw MpiError(first->error_class(), std::string("a freed request failed: ") + first->what(),
                   first->of_storage());
  }
}

void OperationQueue::require_thread() {
  Workers::instance().require_thread();
}

bool OperationQueue::any_pending() {
  return pending_operations > 0;
}

void OperationQueue::drain_all() {
  for (const auto& failed : Workers::instance().await_idle()) {
    const std::optional<MpiError>& failure = failed->failure();
    if (!failure || failed->reported.exchange(true)) continue;
    throw MpiError(failure->error_class(),
                   std::string("a request that nobody waited for failed: ") + failure->what(),
                   failure->of_storage());
  }
}

}  // namespace clf

// Runs jobs in an event loop's fibers, and holds them back.
#pragma once

#include <atomic>
#include <future>
#include <thread>

#include "base/mutex.hpp"
#include "storage_service/rpc/event_loop.hpp"

namespace clf::fibers {

using namespace std::chrono_literals;
using Clock = Deadline::clock;

// Long enough for a fiber to give up its thread.
inline constexpr auto past_lingering = 60ms;

template <typename Predicate>
bool eventually(Predicate holds) {
  const Deadline deadline = deadline_after(60s);
  while (!holds() && Clock::now() < deadline) std::this_thread::sleep_for(1ms);
  return holds();
}

// Holds fibers back, and takes no thread for that.
class Gate {
 public:
  void pass() {
    MutexLock lock(mutex_);
    ++arrived_;
    opened_.wait(lock, [this]() REQUIRES(mutex_) { return open_; });
  }
  void open() {
    const MutexLock lock(mutex_);
    open_ = true;
    opened_.notify_all();
  }
  bool reached_by(int count) const {
    return eventually([&] { return arrived_ == count; });
  }

 private:
  Mutex mutex_;
  Condition opened_;
  bool open_ GUARDED_BY(mutex_) = false;
  std::atomic<int> arrived_ = 0;
};

// Holds back the threads too, as a disk that hangs does.
class Hang : public Gate {
 public:
  void block() {
    const Task::Scope keeps_the_thread(nullptr);
    pass();
  }
};

// Runs `job` in a fiber. The result also carries what it throws.
template <typename Job>
auto submit(EventLoop& loop, Job job, std::stop_token stop = {}) {
  const auto task = std::make_shared<std::packaged_task<decltype(job())()>>(std::move(job));
  auto result = task->get_future();
  loop.spawn([task] { (*task)(); }, std::move(stop));
  return result;
}

}  // namespace clf::fibers

#include "storage_service/rpc/event_loop.hpp"

#include <algorithm>
#include <atomic>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <list>
#include <optional>
#include <thread>
#include <vector>

#include "base/error.hpp"
#include "storage_service/rpc/fiber_stack.hpp"

namespace clf {
namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using Clock = Deadline::clock;

constexpr auto linger_time = 20ms;
// With more busy threads than this, no fiber lingers.
constexpr int max_busy_to_linger = 40;
constexpr size_t max_spare_stacks = 128;
// How often to look at descriptors that the kernel has no room to watch, and for POLLRDHUP alone,
// which Asio cannot wait for.
constexpr auto unwatched_interval = 10ms;

// Calls a function once, at the first of some events and a deadline, unless it is cancelled.
class Watch : public std::enable_shared_from_this<Watch> {
 public:
  Watch(asio::io_context& context, std::function<void()> action)
      : context_(context), action_(std::move(action)) {}

  // If it throws, the function is never called.
  void start(std::span<const pollfd> events, Deadline deadline) {
    const std::lock_guard lock(mutex_);
    try {
      await(events, deadline);
    } catch (const std::exception&) {
      end_waits();
      throw;
    }
  }

  // Returns the function, unless it has been taken. The descriptors may then be closed.
  std::function<void()> cancel() {
    const std::lock_guard lock(mutex_);
    return end_waits();
  }

 private:
  void await(std::span<const pollfd> events, Deadline deadline) {
    using Wait = asio::posix::descriptor_base::wait_type;
    const auto fire = [self = shared_from_this()](const boost::system::error_code& /*error*/) {
      if (const auto action = self->cancel()) action();
    };
    for (const pollfd& wanted : events) {
      if (wanted.fd < 0) continue;
      boost::system::error_code refused;
      auto& descriptor = descriptors_.emplace_back(context_);
      if ((wanted.events & (POLLIN | POLLRDHUP)) == POLLRDHUP ||
          descriptor.assign(wanted.fd, refused)) {
        deadline = std::min(deadline, deadline_after(unwatched_interval));
        continue;
      }
      // Every kind of wait ends at a hang-up too.
      if ((wanted.events & POLLIN) != 0) descriptor.async_wait(Wait::wait_read, fire);
      if ((wanted.events & POLLOUT) != 0) descriptor.async_wait(Wait::wait_write, fire);
      if ((wanted.events & (POLLIN | POLLOUT)) == 0) descriptor.async_wait(Wait::wait_error, fire);
    }
    if (deadline != Deadline::max()) timer_.emplace(context_, deadline).async_wait(fire);
  }

  std::function<void()> end_waits() {
    for (auto& descriptor : descriptors_) descriptor.release();
    descriptors_.clear();
    timer_.reset();
    return std::exchange(action_, nullptr);
  }

  asio::io_context& context_;
  std::mutex mutex_;
  std::function<void()> action_;
  std::list<asio::posix::stream_descriptor> descriptors_;
  std::optional<asio::steady_timer> timer_;
};

}  // namespace

// The threads that run the loop, and the stacks that no fiber uses.
class EventLoop::Threads {
 public:
  Threads() {
    asio::steady_timer(context_).cancel();  // Opens the loop's descriptors, while there are some.
    add_thread();
  }

  ~Threads() {
    work_.reset();
    for (size_t joined = 0;; ++joined) {
      std::unique_lock lock(mutex_);
      if (joined == threads_.size()) return;
      std::thread thread = std::move(threads_[joined]);
      lock.unlock();
      thread.join();
    }
  }

  asio::io_context& context() { return context_; }
  bool saturated() const { return busy_ >= started_; }
  Deadline linger_deadline() const {
    return busy_ > max_busy_to_linger || saturated() ? Deadline() : Clock::now() + linger_time;
  }

  // From a handler of the loop. `work` may block, so another thread must be free for the loop.
  template <typename Work>
  void occupy(Work work) {
    try {
      if (++busy_ >= started_) add_thread();
    } catch (const std::exception&) {
      // The threads that there are do all the work.
    }
    work();
    --busy_;
  }

  // From a handler of the loop.
  void run(Job job, std::stop_token stop);

  void put_back(std::unique_ptr<FiberStack> stack) {
    const std::lock_guard lock(mutex_);
    if (spare_stacks_.size() < max_spare_stacks) spare_stacks_.push_back(std::move(stack));
  }

 private:
  void add_thread() {
    const std::lock_guard lock(mutex_);
    if (busy_ < started_ || started_ == max_threads) return;
    threads_.emplace_back([this] { context_.run(); });
    ++started_;
  }

  // Null if there is no room for one.
  std::unique_ptr<FiberStack> take_stack() {
    if (const std::lock_guard lock(mutex_); !spare_stacks_.empty()) {
      auto stack = std::move(spare_stacks_.back());
      spare_stacks_.pop_back();
      return stack;
    }
    try {
      return std::make_unique<FiberStack>();
    } catch (const std::bad_alloc&) {
      return nullptr;
    }
  }

  asio::io_context context_;
  asio::executor_work_guard<asio::io_context::executor_type> work_{context_.get_executor()};
  std::atomic<int> busy_ = 0;
  std::atomic<int> started_ = 0;
  std::mutex mutex_;  // Guards the two below.
  std::vector<std::thread> threads_;
  std::vector<std::unique_ptr<FiberStack>> spare_stacks_;
};

class EventLoop::Fiber final : public Task, public std::enable_shared_from_this<Fiber> {
 public:
  Fiber(Threads& threads, std::unique_ptr<FiberStack> stack, std::stop_token stop)
      : threads_(threads), stack_(std::move(stack)), stop_(std::move(stop)) {}

  // Runs `job`, or without one goes on with the last, until it has ended or has to wait.
  void run(Job job = nullptr) {
    const Scope scope(this);
    for (bool ended = job ? stack_->start(std::move(job)) : stack_->resume(); !ended;
         ended = stack_->resume()) {
      const std::lock_guard lock(mutex_);
      if (std::exchange(woken_, false)) continue;
      suspended_ = shared_from_this();
      return;
    }
    threads_.put_back(std::move(stack_));
    work_.reset();
  }

  void sleep(Deadline deadline) override {
    const Deadline linger = std::min(deadline, threads_.linger_deadline());
    if (linger > Clock::now() && (block_thread(linger) || linger == deadline)) return;
    suspend({}, deadline);
  }

  void wake() override {
    std::unique_lock lock(mutex_);
    std::shared_ptr<Fiber> self = std::move(suspended_);
    woken_ = !self;
    lock.unlock();
    if (!self) return wakeup_.notify_one();
    asio::post(threads_.context(),
               [self = std::move(self)] { self->threads_.occupy([&] { self->run(); }); });
  }

  bool poll(std::span<pollfd> descriptors, Deadline deadline) override {
    for (Deadline linger = std::min(deadline, threads_.linger_deadline());; linger = {}) {
      if (stop_.stop_requested()) throw Error(Code::unreachable, "the daemon is stopping");
      if (Task::poll(descriptors, linger)) return true;
      if (Clock::now() >= deadline) return false;
      const std::stop_callback on_stop(stop_, [this] { wake(); });
      suspend(descriptors, deadline);
    }
  }

 private:
  void suspend(std::span<const pollfd> events, Deadline deadline) {
    if (events.empty() && deadline == Deadline::max()) return stack_->leave();
    const auto watch =
        std::make_shared<Watch>(threads_.context(), [self = shared_from_this()] { self->wake(); });
    watch->start(events, deadline);
    stack_->leave();
    watch->cancel();
  }

  Threads& threads_;
  asio::executor_work_guard<asio::io_context::executor_type> work_{
      threads_.context().get_executor()};
  std::unique_ptr<FiberStack> stack_;
  std::stop_token stop_;
  std::shared_ptr<Fiber> suspended_;  // Itself, while no thread runs it. `mutex_` guards it.
};

// Without room for a stack, the job runs as it would in a thread of its own.
void EventLoop::Threads::run(Job job, std::stop_token stop) {
  occupy([&] {
    auto stack = take_stack();
    if (!stack) return job();
    std::make_shared<Fiber>(*this, std::move(stack), std::move(stop))->run(std::move(job));
  });
}

EventLoop::EventLoop() : threads_(std::make_unique<Threads>()) {}

EventLoop::~EventLoop() = default;

void EventLoop::spawn(Job job, std::stop_token stop) {
  asio::post(threads_->context(),
             [&threads = *threads_, job = std::move(job), stop = std::move(stop)]() mutable {
               threads.run(std::move(job), std::move(stop));
             });
}

void EventLoop::spawn_after(std::span<const pollfd> events, Deadline deadline, Job job) {
  std::make_shared<Watch>(threads_->context(), [&threads = *threads_,
                                                job = std::move(job)]() mutable {
    threads.run(std::move(job), {});
  })->start(events, deadline);
}

Deadline EventLoop::linger_deadline() const {
  return threads_->linger_deadline();
}

bool EventLoop::saturated() const {
  return threads_->saturated();
}

}  // namespace clf

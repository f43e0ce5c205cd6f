// A counting semaphore for a bounded resource, mostly memory, that a daemon's connections share.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <optional>
#include <utility>

#include "base/mutex.hpp"

namespace clf {

// Safe for any number of threads. Waiters are served in order. It must outlive its reservations.
class Budget {
  // A reservation whose holder waits for a client to send or read.
  struct Stall {
    int64_t size;
    std::chrono::steady_clock::time_point since;
    std::function<void()> drop_client;
  };

 public:
  // `grace` is how long a stalled client may hold a reservation while others wait for room.
  explicit Budget(int64_t total, std::chrono::milliseconds grace = {})
      : total_(total), free_(total), grace_(grace) {}

  int64_t total() const { return total_; }
  int64_t used() const;
  // How many calls of acquire() have had to wait.
  int64_t waits() const;

  // A part of the budget, for one thread at a time. It starts empty, which takes no lock.
  class Reservation {
   public:
    explicit Reservation(Budget& budget) : budget_(&budget) {}
    Reservation(Reservation&& other) noexcept;
    Reservation& operator=(Reservation&& other) noexcept;
    ~Reservation() { release(); }

    int64_t size() const { return size_; }
    // Never waits. Growing fails if there is no room, or if others wait for it.
    bool try_resize(int64_t size);
    // Releases what it holds, so that waiters cannot deadlock, and waits for `size` or the whole
    // budget, whichever is less. Throws Code::unreachable once `give_up` returns true.
    void acquire(int64_t size, const std::function<bool()>& give_up = {});
    void release();

    // From here to resume() or release() the holder waits for a client. Past the grace, a waiter
    // calls `drop_client` from its own thread, which must end that wait and not use the budget.
    void await_client(std::function<void()> drop_client);
    void resume();

   private:
    Budget* budget_;
    int64_t size_ = 0;
    std::optional<std::list<Stall>::iterator> stall_;
  };

 private:
  void drop_overdue(int64_t wanted) REQUIRES(mutex_);
  void wake_first() REQUIRES(mutex_);

  const int64_t total_;
  mutable Mutex mutex_;
  int64_t free_ GUARDED_BY(mutex_);
  const std::chrono::milliseconds grace_;
  int64_t waits_ GUARDED_BY(mutex_) = 0;
  std::list<Condition> waiters_ GUARDED_BY(mutex_);
  std::list<Stall> stalls_ GUARDED_BY(mutex_);  // The oldest first.
};

}  // namespace clf

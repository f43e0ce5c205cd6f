// Has the I/O servers remove orphans. Each server has a queue and, while that is not empty, a
// thread, so one that stands still holds up no other and catches up as soon as it runs again.
#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "storage_service/client/link_pool.hpp"
#include "storage_service/metadata/ledger.hpp"

namespace clf {

// Safe for any number of threads.
class Reaper {
 public:
  // `removed_late` is called from a queue's thread, for an orphan that nobody waits for any more.
  Reaper(LinkPool& links, std::chrono::milliseconds patience,
         std::function<void(const Orphan&)> removed_late)
      : links_(links), patience_(patience), removed_late_(std::move(removed_late)) {}
  Reaper(const Reaper&) = delete;
  Reaper& operator=(const Reaper&) = delete;
  ~Reaper();

  // Returns those that are gone. It stops waiting for a server that has been silent for the
  // patience. An orphan is given up if its server refuses or is not running.
  std::vector<Orphan> remove(const std::vector<Orphan>& orphans,
                             const std::vector<ServerAddress>& servers);

 private:
  using Clock = std::chrono::steady_clock;

  struct Removal {
    Orphan orphan;
    std::weak_ptr<std::vector<Orphan>> removed;  // Of the caller, while it waits.
  };
  struct Queue {
    ServerAddress server;
    std::deque<Removal> removals;  // The thread runs for as long as there are any.
    uint64_t finished = 0;
    Clock::time_point last_progress;
    std::thread thread;
  };

  void work_off(Queue& queue);

  LinkPool& links_;
  std::chrono::milliseconds patience_;
  std::function<void(const Orphan&)> removed_late_;

  std::mutex mutex_;
  std::condition_variable progress_;
  std::map<int32_t, Queue> queues_;  // By server.
  bool stopping_ = false;
};

}  // namespace clf

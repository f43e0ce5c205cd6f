// Has the I/O servers remove orphans. Each server has a queue and, while that is not empty, a
// thread, so one that stands still holds up no other and catches up as soon as it runs again.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <functional>
#include <memory>
#include <vector>

#include "storage_service/metadata/intent_log.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads.
class Reaper : boost::noncopyable {
 public:
  // `removed_late` is called from a queue's thread, for an orphan that nobody waits for any more.
  Reaper(std::shared_ptr<LinkPool> links, std::chrono::milliseconds timeout,
         std::function<void(const Orphan&)> removed_late);
  // Leaves behind a thread whose server is silent. Its orphan stays listed for the next manager.
  ~Reaper();

  // Returns those that are gone. It stops waiting for a server that has been silent for the
  // timeout. An orphan is given up if its server refuses or is not running.
  std::vector<Orphan> remove(const std::vector<Orphan>& orphans,
                             const std::vector<ServerAddress>& servers);

 private:
  struct State;

  std::chrono::milliseconds timeout_;
  std::shared_ptr<State> state_;  // The threads share it.
};

}  // namespace clf

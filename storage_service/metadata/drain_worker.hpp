// The thread that works through the drain queue, one entry at a time.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <thread>

#include "storage_service/metadata/drain_state.hpp"

namespace clf {

class DrainWorker : boost::noncopyable {
 public:
  explicit DrainWorker(DrainState& state) : state_(state), thread_([this] { run(); }) {}
  // Waits for the slice that is being copied. The next manager goes on from there.
  ~DrainWorker();

 private:
  void run();
  void free_copies(uint64_t inode, MutexLock& lock) REQUIRES(state_.mutex);
  bool attempt(DrainEntry& entry, MutexLock& lock) REQUIRES(state_.mutex);
  void finish(const DrainEntry& entry, std::string loss) REQUIRES(state_.mutex);

  DrainState& state_;
  bool stopping_ GUARDED_BY(state_.mutex) = false;
  std::thread thread_;
};

}  // namespace clf

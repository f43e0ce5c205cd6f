// Disk-directed collectives: brings the ranks' chunks together window by window, in subfile order.
//
// Each chunk says where its rank goes on and where it ends, so a window is served as soon as no
// absent rank can have bytes in it. The thread whose chunk makes that so does the work. It wakes
// another for the next window if a core may be free, and the rest sleep. Merging only saves work:
// after a timeout the absent ranks are skipped, and their chunks are served when they come.
//
// Independent accesses may merge opportunistically. No rank is expected then: an access waits only
// for others under way, and no longer than a small credit plus the time that merging has saved it.
#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <memory>
#include <optional>
#include <tuple>

#include "base/mutex.hpp"
#include "storage_service/access/counters.hpp"
#include "storage_service/access/merge_group.hpp"

namespace clf {

class Merger {
 public:
  // `threads` is how many windows of one collective and subfile may be served at once.
  Merger(std::chrono::milliseconds timeout, int threads, IoCounters& counters)
      : timeout_(timeout), threads_(threads), counters_(counters) {}

  // Returns when `chunk` is finished, at once if there is no room to note another rank, or when an
  // opportunistic access has spent its credit. `request` must have a membership.
  void serve(const AccessRequest& request, Chunk& chunk, const ServeWindow& serve_window);
  // Notes a chunk that is served without merging, so that nobody waits for it.
  void pass(const AccessRequest& request);

 private:
  // Keeps opportunistic accesses apart by their settings, since one request's apply to a window.
  using Settings = std::optional<std::pair<Sieving, int64_t>>;
  using GroupKey = std::tuple<uint64_t, SubfileId, bool, Settings>;
  struct Entry {
    std::shared_ptr<MergeGroup> group;
    MergeGroup::Clock::time_point last_request;
  };

  static GroupKey key_of(const AccessRequest& request);
  // Null if there is no room.
  std::shared_ptr<MergeGroup> find_group(const GroupKey& key, const Membership& membership);

  std::chrono::milliseconds timeout_;
  int threads_;
  IoCounters& counters_;
  std::atomic<int64_t> slots_ = 0;  // A measure of the groups' memory.
  Mutex mutex_;
  std::chrono::steady_clock::time_point next_sweep_ GUARDED_BY(mutex_);
  std::map<GroupKey, Entry> groups_ GUARDED_BY(mutex_);
};

}  // namespace clf

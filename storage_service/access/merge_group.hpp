// The threads of one merge on one subfile: a collective's ranks, or opportunistic accesses.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <map>
#include <span>

#include "base/mutex.hpp"
#include "storage_service/access/merge_order.hpp"
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// Serves the fragments of one window, and records failures in their chunks. Several threads may be
// in it at once, for different windows of the same chunks.
using ServeWindow = std::function<void(std::span<const ChunkFragment> fragments)>;

class MergeGroup {
 public:
  using Clock = std::chrono::steady_clock;

  // It adds to `slots`, the measure of all groups' memory, for itself and for each member.
  MergeGroup(const Membership& membership, std::chrono::milliseconds timeout, int threads,
             std::atomic<int64_t>& slots);
  ~MergeGroup();

  // Returns how often it gave up waiting for a collective's ranks. With a finished chunk it only
  // notes the rank's progress.
  int serve(const AccessRequest& request, Chunk& chunk, const ServeWindow& serve_window);
  bool complete();

 private:
  using Window = MergeOrder::Window;

  struct Member : MergeOrder::Rank {
    int32_t windows = 0;   // Those that are being served with bytes of its chunk.
    bool present = false;  // Whether its thread is in serve().
    bool working = false;
    bool leaving = false;
    Clock::duration credit{};  // How long it may still wait in an opportunistic merge.
    Clock::time_point last_seen;
    Condition wake;
  };

  static Member& member_of(MergeOrder::Rank* rank) { return static_cast<Member&>(*rank); }
  bool opportunistic() const { return expected_ == Membership::opportunistic; }

  Member& member_for(const AccessRequest& request) REQUIRES(mutex_);
  void forget_idle_members() REQUIRES(mutex_);
  // These two must not throw, since other threads point at the chunk.
  int work_or_wait(Member& member, const ServeWindow& serve_window, MutexLock& lock) noexcept
      REQUIRES(mutex_);
  void work_or_leave(Member& member, const ServeWindow& serve_window, MutexLock& lock) noexcept
      REQUIRES(mutex_);
  std::optional<Window> ready_window(const MergeOrder::Wanted& wanted) const REQUIRES(mutex_);
  void run(Member& worker, const Window& window, const ServeWindow& serve_window, MutexLock& lock)
      REQUIRES(mutex_);
  void wake_for_next_window() REQUIRES(mutex_);
  void note_progress(Member& member) REQUIRES(mutex_);
  bool skip_absent() REQUIRES(mutex_);

  const int32_t expected_;
  const Clock::duration timeout_;
  const int threads_;
  std::atomic<int64_t>& slots_;

  Mutex mutex_;
  std::map<int32_t, Member> members_ GUARDED_BY(mutex_);
  MergeOrder order_ GUARDED_BY(mutex_);
  int64_t finished_ GUARDED_BY(mutex_) = 0;
  bool unseen_skipped_ GUARDED_BY(mutex_) = false;
  bool taking_ GUARDED_BY(mutex_) = false;  // One thread at a time takes fragments from the chunks.
  int serving_ GUARDED_BY(mutex_) = 0;
  Clock::time_point next_sweep_ GUARDED_BY(mutex_);
};

}  // namespace clf

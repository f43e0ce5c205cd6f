// The mounts that use the service. The manager owes each of them two things:
//
// - A *notice* when another client announces a change to a file that it holds, or changes an entry
//   of a directory that it has a lease on.
// - A *grace period* after its holds were lost with a connection or with the last manager. Until it
//   has renewed them or that time is over, those files count as held.
//
// Each has an empty file beside the catalog, so that the next manager knows whom to wait for.
#pragma once

#include <chrono>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Every method needs the manager's mutex. A Requester also stands for its connection.
class Mounts {
 public:
  using Clock = std::chrono::steady_clock;

  // `timeout` is how long a silent mount may hold up an announcement.
  Mounts(Disk& disk, std::string directory, std::chrono::milliseconds grace,
         std::chrono::milliseconds timeout);

  // Call it before a mount takes a hold. Throws Code::limit if there are too many mounts.
  // It may unlock meanwhile.
  void register_mount(MountId id, MutexLock& lock);
  Notices watch(const WatchRequest& request, const Requester& requester, MutexLock& lock);
  // When a connection ends, call the first for each hold of a mount on it, and then the second.
  void note_lost_hold(MountId id, uint64_t file);
  // While `leases_run`, it forgets no mount, since the next manager must know of the lessees.
  void note_end(const Requester& requester, bool leases_run);
  void forget(MountId id);
  // Forgets the mounts whose grace period is over.
  void forget_absent();

  // Whether a mount may yet renew a hold on the file.
  bool may_hold(uint64_t file) const;
  // Gives notice to `holders` and to those that may hold the file, but not to its `author`.
  std::vector<MountId> give_notice(uint64_t file, std::vector<MountId> holders, MountId author);
  // Returns when these mounts have acted on their notices, or the timeout is over.
  void await(const std::vector<MountId>& told, MutexLock& lock);

  std::vector<MountId> ids() const;
  // Gives that notice, and returns its number.
  uint64_t recall_listings(MountId id);
  // Returns when the mount has acted on the notice, or else at `until`.
  void await_notice(MountId id, uint64_t notice, Clock::time_point until, MutexLock& lock);

 private:
  struct Mount {
    const Requester* watcher = nullptr;
    Clock::time_point grace_ends;  // While it has no watcher.

    // Notices are numbered. The mount has acted on all up to `done`.
    Notices unsent;
    uint64_t given = 0;
    uint64_t sent = 0;
    uint64_t done = 0;
    Clock::time_point last_progress;

    // The files whose holds it has to renew by acting on the notice `renewal`.
    std::set<uint64_t> lost_holds;
    bool lost_all_holds = false;
    uint64_t renewal = 0;

    bool may_hold(uint64_t file) const { return lost_all_holds || lost_holds.contains(file); }
  };

  std::string marker(MountId id) const;
  Mount& add(MountId id);
  Mount& find_or_add(MountId id);
  void number_notice(Mount& mount);
  void ask_to_start_over(Mount& mount);

  Disk& disk_;
  std::string directory_;
  std::chrono::milliseconds grace_;
  std::chrono::milliseconds timeout_;
  // The markers that have been made, and how many of them are synced.
  uint64_t markers_made_ = 0;
  uint64_t markers_synced_ = 0;
  std::map<MountId, Mount> mounts_;
  std::set<MountId> renewing_;  // Those that have lost holds.
  Condition given_;
  Condition done_;
};

}  // namespace clf

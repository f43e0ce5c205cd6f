// The mounts that may answer look-ups from a directory's listing, without asking.
//
// Whoever removes, renames, changes or announces an entry of that directory recalls the listing,
// and replies only when the mount has dropped it or its lease has run out.
#pragma once

#include <chrono>
#include <deque>
#include <map>

#include "storage_service/metadata/mounts.hpp"

namespace clf {

// Every method needs the manager's mutex.
class ListingLeases {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr int64_t any_directory = 0;

  // The mounts that a change must wait for.
  struct Awaited {
    uint64_t notice = 0;
    Clock::time_point lease_ends;
  };
  using Recall = std::map<MountId, Awaited>;

  // The mounts of the last manager may have a lease on any directory.
  explicit ListingLeases(Mounts& mounts);

  void grant(MountId mount, int64_t directory);
  void end_all(MountId mount);
  // Whether any lease is running.
  bool any();

  // Adds the directory's lessees but `author` to `recall`. Keep the mutex until the change is made.
  void recall(int64_t directory, MountId author, Recall& recall);
  void await(const Recall& recall, MutexLock& lock);

 private:
  struct Lease {
    MountId mount;
    int64_t directory;
    Clock::time_point ends;
  };

  void drop_expired();

  Mounts& mounts_;
  std::deque<Lease> leases_;  // In the order of their ends.
};

}  // namespace clf

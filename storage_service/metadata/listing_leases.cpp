#include "storage_service/metadata/listing_leases.hpp"

namespace clf {

ListingLeases::ListingLeases(Mounts& mounts) : mounts_(mounts) {
  for (const MountId mount : mounts.ids()) grant(mount, any_directory);
}

void ListingLeases::grant(MountId mount, int64_t directory) {
  drop_expired();
  leases_.push_back({mount, directory, Clock::now() + listing_lease});
}

void ListingLeases::end_all(MountId mount) {
  std::erase_if(leases_, [&](const Lease& lease) { return lease.mount == mount; });
}

bool ListingLeases::any() {
  drop_expired();
  return !leases_.empty();
}

void ListingLeases::drop_expired() {
  while (!leases_.empty() && leases_.front().ends <= Clock::now()) leases_.pop_front();
}

// The leases stay, since a second change must also wait if the mount has yet to act on this one.
void ListingLeases::recall(int64_t directory, MountId author, Recall& recall) {
  drop_expired();
  for (const Lease& lease : leases_) {
    const bool covers = lease.directory == directory || lease.directory == any_directory ||
                        directory == any_directory;
    if (!covers || lease.mount == author) continue;
    const auto [awaited, is_new] = recall.try_emplace(lease.mount);
    if (is_new) awaited->second.notice = mounts_.recall_listings(lease.mount);
    awaited->second.lease_ends = std::max(awaited->second.lease_ends, lease.ends);
  }
}

void ListingLeases::await(const Recall& recall, MutexLock& lock) {
  for (const auto& [mount, awaited] : recall)
    mounts_.await_notice(mount, awaited.notice, awaited.lease_ends, lock);
}

}  // namespace clf

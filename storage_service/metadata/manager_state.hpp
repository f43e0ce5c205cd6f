// What all parts of the metadata manager share.
#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/metadata/catalog.hpp"
#include "storage_service/metadata/holds.hpp"
#include "storage_service/metadata/listing_leases.hpp"
#include "storage_service/metadata/mounts.hpp"
#include "storage_service/metadata/reaper.hpp"
#include "storage_service/metadata/space_reserve.hpp"
#include "storage_service/rpc/link_pool.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// What a ticket and its making take for each subfile, besides a partition's description.
inline constexpr int64_t memory_per_subfile = 1024;

// A method that takes the lock may unlock meanwhile: no I/O server is called under the mutex, and
// nothing is synced but by Database::recover, after a commit has failed.
struct ManagerState {
  ManagerState(EventLoop& loop, Disk& disk, const std::string& directory, const Config& config,
               const Key& key, bool may_be_new);

  // See GroupCommit::await_writable.
  void await_writable(MutexLock& lock) REQUIRES(mutex) { catalog.commits().await_writable(lock); }

  void require_server(int32_t index) const REQUIRES(mutex);
  Ticket ticket_for_new(std::string path, const Attributes& attributes,
                        std::vector<FallsSet> subfiles) const REQUIRES(mutex);
  // This one reserves memory, which may restart the request, so it must come before any change.
  Ticket ticket_for(std::string path, const Attributes& attributes, const Requester& requester)
      REQUIRES(mutex);

  bool is_kept(uint64_t file) const REQUIRES(mutex) {
    return holds.is_kept(file) || mounts.may_hold(file);
  }
  // As FileUsageRequest.
  FileUsage usage_of(uint64_t file) REQUIRES(mutex);
  Attributes require_file(uint64_t file) REQUIRES(mutex);

  // Has the space of a file that has just lost its name freed, once that is durable.
  void reclaim(const Catalog::Dropped& dropped) REQUIRES(mutex);
  // Discards the nameless files that nobody keeps any more. Call it after holds have ended.
  void discard_unkept(MutexLock& lock) REQUIRES(mutex);
  // Recall the listings that have these names, or the entry with that id.
  ListingLeases::Recall recall_listings(std::initializer_list<Path> names, MountId author)
      REQUIRES(mutex);
  ListingLeases::Recall recall_listings(uint64_t entry, MountId author) REQUIRES(mutex);
  // See AnnounceRequest.
  void announce(uint64_t file, MountId author, MutexLock& lock) REQUIRES(mutex);

  const uint64_t boot;
  std::atomic<int64_t> open_files = 0;
  std::atomic<int64_t> catalog_syncs = 0;
  LinkPool links;

  Mutex mutex;
  Catalog catalog GUARDED_BY(mutex);
  SpaceReserve reserve GUARDED_BY(mutex);
  std::vector<ServerAddress> servers GUARDED_BY(mutex);
  std::vector<ServerAddress> caches GUARDED_BY(mutex);
  std::map<ServerAddress*, const Session*> joined_through GUARDED_BY(mutex);
  Holds holds GUARDED_BY(mutex){open_files};
  Mounts mounts GUARDED_BY(mutex);
  ListingLeases listings GUARDED_BY(mutex){mounts};
  // The nameless files, and those among them that are still being made.
  std::set<uint64_t> nameless GUARDED_BY(mutex);
  std::set<uint64_t> pending_creates GUARDED_BY(mutex);

  Reaper reaper GUARDED_BY(mutex);  // Last, since its fibers use the rest.
};

}  // namespace clf

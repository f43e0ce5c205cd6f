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
#include "storage_service/metadata/mounts.hpp"
#include "storage_service/metadata/reaper.hpp"
#include "storage_service/metadata/space_reserve.hpp"
#include "storage_service/rpc/link_pool.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// What a ticket and its making take for each subfile, besides a partition's description.
inline constexpr int64_t memory_per_subfile = 1024;

// A method that takes the lock may unlock meanwhile: no I/O server is called under the mutex.
struct ManagerState {
  ManagerState(Disk& disk, const std::string& directory, const Config& config, const Key& key,
               bool may_be_new);

  void require_server(int32_t index) const REQUIRES(mutex);
  Ticket ticket_for(std::string path, const Attributes& attributes,
                    std::vector<FallsSet> subfiles) const REQUIRES(mutex);
  // This one reserves memory, which may restart the request, so it must come before any change.
  Ticket ticket_for(std::string path, const Attributes& attributes, const Requester& requester)
      REQUIRES(mutex);

  bool is_kept(uint64_t file) const REQUIRES(mutex) {
    return holds.is_kept(file) || mounts.may_hold(file);
  }
  // Whether the file's subfiles must stay, though they are listed as orphans.
  bool in_use(uint64_t file) const REQUIRES(mutex) {
    return pending_creates.contains(file) || is_kept(file);
  }
  // Has the servers remove them, and returns those that are gone. What a server cannot remove now
  // stays listed, and is tried again when it next answers or joins.
  std::vector<Orphan> discard(std::vector<Orphan> orphans, MutexLock& lock) REQUIRES(mutex);
  // Discards the deleted files that nobody keeps any more. Call it after holds have ended.
  void discard_unkept(MutexLock& lock) REQUIRES(mutex);
  // See AnnounceRequest.
  void announce(uint64_t file, MountId author, MutexLock& lock) REQUIRES(mutex);

  const uint64_t boot;
  std::atomic<int64_t> open_files = 0;
  const std::shared_ptr<LinkPool> links;  // Shared with the reaper, whose threads may outlive this.

  Mutex mutex;
  Catalog catalog GUARDED_BY(mutex);
  SpaceReserve reserve GUARDED_BY(mutex);
  std::vector<ServerAddress> servers GUARDED_BY(mutex);
  std::vector<ServerAddress> caches GUARDED_BY(mutex);
  std::map<ServerAddress*, const Session*> joined_through GUARDED_BY(mutex);
  Holds holds GUARDED_BY(mutex){open_files};
  Mounts mounts GUARDED_BY(mutex);
  std::set<uint64_t> pending_creates GUARDED_BY(mutex);

  std::map<uint64_t, std::vector<Orphan>> kept GUARDED_BY(mutex);  // Deleted while open.

 private:
  void note_removed(const std::vector<Orphan>& removed) REQUIRES(mutex);

  Reaper reaper_;  // Last, since its threads use the rest.
};

}  // namespace clf

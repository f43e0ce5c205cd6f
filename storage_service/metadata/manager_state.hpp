// What all parts of the metadata manager share.
#pragma once

#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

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

// All but `links` and `boot` needs the mutex, and so does every method. No request to an I/O server
// is made while it is held: a function that takes a Lock may unlock it meanwhile.
struct ManagerState {
  using Lock = std::unique_lock<std::mutex>;

  ManagerState(Disk& disk, const std::string& directory, const Config& config, const Key& key,
               bool may_be_new);

  void require_server(int32_t index) const;
  Ticket ticket_for(std::string path, const Attributes& attributes,
                    std::vector<FallsSet> subfiles) const;
  // Reserves its memory, so it must come before any change.
  Ticket ticket_for(std::string path, const Attributes& attributes, const Requester& requester);

  bool is_kept(uint64_t file) const { return holds.is_kept(file) || mounts.may_hold(file); }
  // Whether the file's subfiles must stay, though they are listed as orphans.
  bool in_use(uint64_t file) const { return drafts.contains(file) || is_kept(file); }
  // Has the servers remove them, and returns those that are gone. What a server cannot remove now
  // stays listed, and is tried again when it next answers or joins.
  std::vector<Orphan> discard(std::vector<Orphan> orphans, Lock& lock);
  // For after holds have ended.
  void discard_unkept(Lock& lock);
  // See AnnounceRequest.
  void announce(uint64_t file, MountId author, Lock& lock);

  const uint64_t boot;
  const std::shared_ptr<LinkPool> links;  // Shared with the reaper, whose threads may outlive this.

  std::mutex mutex;
  Catalog catalog;
  SpaceReserve reserve;
  std::vector<ServerAddress> servers;
  Holds holds;
  Mounts mounts;
  std::set<uint64_t> drafts;                     // Files that are being created.
  std::map<uint64_t, std::vector<Orphan>> kept;  // Files that were deleted while open.

 private:
  void note_removed(const std::vector<Orphan>& removed);

  Reaper reaper_;  // Last, since its threads use the rest.
};

}  // namespace clf

// An I/O server's subfiles: one local file each, of which the recently used stay open.
//
//   format                 "clf io-server 2", the version of this arrangement
//   id                     16 hex digits, by which the catalog knows this directory
//   subfiles/FILE.INDEX    FILE is the file's id in 16 hex digits
//   subfiles/FILE.INDEX.new    an empty one, until the catalog has its record
//   subfiles/FILE.INDEX.lost   exists if a sync of that subfile has failed
#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/access/subfile.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/io_server/subfile_registry.hpp"
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// Safe for any number of threads. No disk call is made while the table is locked.
class SubfileStore {
 public:
  // Sets up `directory`, which must exist, if it is new. Refuses a format that it does not know.
  SubfileStore(EventLoop& loop, Disk& disk, const std::string& directory, int32_t server,
               SubfileRegistry::ReachManager reach_manager, std::chrono::milliseconds lock_timeout);

  uint64_t id() const { return id_; }
  bool has_subfiles() const;
  // The first `limit` of those that follow `after`.
  std::vector<StoredSubfile> list(SubfileId after, size_t limit);
  ServerSpace space() const;

  // Brings the catalog's records up to date, when the server has been admitted. False if it must be
  // called again.
  bool reconcile(Link& manager, bool wants_report);
  // See SubfileRegistry::settle_now.
  void settle_now() { registry_.settle_now(settle_timeout_at_stop); }

  void remove(SubfileId id);
  void remove_durably(SubfileId id);
  // For one that is not there it asks the metadata manager. A subfile that was in use and is lost
  // is an error, never an empty one.
  std::shared_ptr<Subfile> open(SubfileId id, Intent intent);
  // After one failure it fails for good: the kernel reports lost pages only once.
  void sync(SubfileId id);
  // Throws if a sync has failed.
  void require_no_loss(SubfileId id);
  // Durable. The caller must exclude all writes. Size 0 also clears the record of a failed sync.
  void truncate(SubfileId id, int64_t size);

 private:
  std::string path(SubfileId id) const;
  std::string loss_marker(SubfileId id) const;
  std::unique_ptr<DiskFile> open_missing(SubfileId id, Intent intent);
  std::unique_ptr<DiskFile> make(SubfileId id, bool begun_earlier);
  void sync_noting_loss(SubfileId id, Subfile& subfile);
  void require_written_back(const Subfile& subfile);
  void note_loss(SubfileId id);
  void forget_loss(SubfileId id);
  std::shared_ptr<Subfile> entry(SubfileId id);

  Disk& disk_;
  std::string directory_;
  uint64_t id_ = 0;
  std::chrono::milliseconds lock_timeout_;

  Mutex mutex_;
  std::map<SubfileId, std::shared_ptr<Subfile>> open_ GUARDED_BY(mutex_);
  std::set<SubfileId> failed_syncs_ GUARDED_BY(mutex_);  // If the marker cannot be written.
  bool lost_track_ GUARDED_BY(mutex_) = false;  // Set once a failed sync is recorded nowhere.
  uint64_t uses_ GUARDED_BY(mutex_) = 0;
  // How often subfiles were closed with unsynced changes. The end of an earlier server counts.
  std::atomic<uint64_t> unsynced_closes_ = 0;

  Mutex checking_;  // Serialises the checks for write-back errors.
  std::unique_ptr<DiskFile> id_file_ GUARDED_BY(checking_);  // Open, to see write-back errors.
  std::atomic<uint64_t> checked_closes_ = 0;  // The closes that are known to have lost nothing.
  bool write_back_failed_ GUARDED_BY(checking_) = false;

  SubfileRegistry registry_;
};

}  // namespace clf

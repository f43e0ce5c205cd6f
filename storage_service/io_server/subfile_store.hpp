// An I/O server's subfiles: one local file each, of which the recently used stay open.
//
//   format                 "clf io-server 1", the version of this arrangement
//   id                     16 hex digits, by which the catalog knows this directory
//   subfiles/FILE.INDEX    FILE is the file's id in 16 hex digits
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
#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// Safe for any number of threads. No disk call is made while the table is locked.
class SubfileStore {
 public:
  // Sets up `directory`, which must exist, if it is new. Refuses a format that it does not know.
  SubfileStore(Disk& disk, const std::string& directory, std::chrono::milliseconds lock_timeout);

  uint64_t id() const { return id_; }
  bool has_subfiles() const;
  // The first `limit` of those that follow `after`.
  std::vector<StoredSubfile> list(SubfileId after, size_t limit);
  ServerSpace space() const;

  // Durable, because the file's name may become so at any moment afterwards.
  void create(SubfileId id);
  void remove(SubfileId id);
  void remove_durably(SubfileId id);
  // A subfile that is not there is an error, never an empty one.
  std::shared_ptr<Subfile> open(SubfileId id);
  // After one failure it fails for good: the kernel reports lost pages only once.
  void sync(SubfileId id);
  // Throws if a sync has failed.
  void require_no_loss(SubfileId id);
  // Durable. The caller must exclude all writes. Size 0 leaves nothing that a failed sync has lost.
  void cut(SubfileId id, int64_t size);

 private:
  std::string path(SubfileId id) const;
  std::string loss_marker(SubfileId id) const;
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
  std::set<SubfileId> failed_syncs_
      GUARDED_BY(mutex_);  // In case that the disk does not take the marker either.
  bool lost_track_ GUARDED_BY(mutex_) = false;  // A loss is noted neither there nor on the disk.
  uint64_t uses_ GUARDED_BY(mutex_) = 0;
  // How often subfiles were closed with unsynced changes. The end of an earlier server counts.
  std::atomic<uint64_t> unsynced_closes_ = 0;

  Mutex checking_;  // For the rest.
  std::unique_ptr<DiskFile> id_file_
      GUARDED_BY(checking_);  // Kept open to learn of its file system's write-back errors.
  std::atomic<uint64_t> checked_closes_ = 0;  // Those of the closes that have lost nothing.
  bool write_back_failed_ GUARDED_BY(checking_) = false;
};

}  // namespace clf

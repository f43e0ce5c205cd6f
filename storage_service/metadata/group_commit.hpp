// Makes a database's commits survive power loss, without its mutex held during any sync.
//
// A commit only writes SQLite's log. Whoever needs it durable then syncs the log, and that one sync
// serves all who have committed by its start. A change is therefore seen before it is durable, so
// nothing that a power cut could not undo may be done on the strength of it until then.
//
// When the log has grown, a checkpoint moves it into the database file. Changes wait for that, and
// lookups do not.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "base/mutex.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/metadata/database.hpp"

namespace clf {

// Every method needs the mutex that guards the database. One that takes the lock may unlock it
// meanwhile, and throws if the disk fails.
class GroupCommit {
 public:
  // The database at `path` must have been written back. It counts its syncs in `syncs`.
  GroupCommit(Database& database, Disk& disk, const std::string& path, std::atomic<int64_t>& syncs);

  // Call it before looking at anything that a transaction will rest on, and keep the lock until the
  // commit.
  void await_writable(BareLock& lock);

  // Makes all commits so far durable.
  void sync(BareLock& lock) { sync_up_to(database_.commits(), lock); }
  // Notes that the latest commit must be durable before anybody acts on it.
  void promise() { promised_ = database_.commits(); }
  void sync_promised(BareLock& lock) { sync_up_to(promised_, lock); }

  // When all other use has ended: empties the log into the database file, if the disk allows.
  void finish() noexcept;

 private:
  struct File {
    std::unique_ptr<DiskFile> file;
    bool sync_failed = false;
  };
  class Turn;

  void sync_up_to(uint64_t commit, BareLock& lock);
  void sync_file(File& file, BareLock& lock);
  void checkpoint(BareLock& lock);
  bool must_checkpoint() const { return half_done_ || log_.sync_failed; }

  Database& database_;
  File log_;
  File pages_;
  uint64_t promised_ = 0;
  uint64_t synced_ = 0;
  int next_checkpoint_;
  std::atomic<int64_t>& syncs_;

  bool syncing_ = false;        // Someone has the turn to sync or to make a checkpoint.
  bool checkpointing_ = false;  // No commit may be made.
  // A checkpoint has failed after copying the log, which the next commit would overwrite.
  bool half_done_ = false;
  Condition turn_ended_;
};

}  // namespace clf

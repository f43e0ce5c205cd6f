// One subfile at a daemon: its bytes, its locks and its version.
#pragma once

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <memory>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "base/mutex.hpp"
#include "storage_service/access/interval_locks.hpp"
#include "storage_service/access/range_locks.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

// What a request does with a subfile. One that is not in use comes into being for a change.
enum class Intent : bool { read, change };

class Subfile {
 public:
  explicit Subfile(std::chrono::milliseconds lock_timeout, std::unique_ptr<DiskFile> file = nullptr)
      : file_(std::move(file)),
        current_(file_.get()),
        in_use_(file_ != nullptr),
        locks_(lock_timeout),
        interval_locks_(lock_timeout) {}

  // While the subfile is not in use, this is an empty file that cannot be changed.
  DiskFile& file() { return *current_; }
  bool in_use() const { return in_use_; }
  RangeLocks& locks() { return locks_; }
  RangeLocks::Guard lock_all() { return {locks_, {0, max_offset}, RangeLocks::Purpose::write, 0}; }
  IntervalLocks& interval_locks() { return interval_locks_; }

  // Differs after every change that the cache managers did not make. It starts at random, so it
  // also differs after a restart, and when the subfile was closed in between.
  uint64_t version() const { return version_; }

  // As in SubfileState. A truncation counts before it changes the size.
  uint64_t truncations() const { return truncations_; }

  // Only for a cache manager, under lock_all(). The value is a digest of the servers' versions.
  void set_version(uint64_t version) { version_ = version; }

  // Managers that were started at different times know nothing of each other's writes, so handing
  // the subfile from one set of them to another is a change.
  void hand_to_caches(uint64_t managers) {
    if (caches_ == managers) return;
    const auto no_writes = lock_all();
    ++version_;
    caches_ = managers;
  }

  // Call it once a change has its lock, or the change could be acknowledged and then lost.
  void require_stored() const {
    if (removed_) throw Error(Code::stale, "the file was deleted or given another layout");
    if (leaving_) throw Error(Code::unreachable, "a change of the file's layout was interrupted");
  }

  // Call it after each change.
  void note_unsynced() { unsynced_ = true; }

  // Set while a relayout may have replaced the subfile.
  void set_leaving(bool leaving) { leaving_ = leaving; }

  // Advances the version when a change ends, even in failure. It must live under the change's lock.
  class Change : boost::noncopyable {
   public:
    explicit Change(Subfile& subfile) : subfile_(subfile) { subfile.require_stored(); }
    ~Change() {
      ++subfile_.version_;
      subfile_.note_unsynced();
    }

   private:
    Subfile& subfile_;
  };

 private:
  friend class SubfileStore;

  Mutex opening_;  // Serialises the setting of file_, which never changes afterwards.
  std::unique_ptr<DiskFile> file_;
  std::atomic<DiskFile*> current_;  // Null until it is known whether the subfile is in use.
  std::atomic<bool> in_use_;
  RangeLocks locks_;
  IntervalLocks interval_locks_;
  std::atomic<uint64_t> version_ = random_id();
  std::atomic<uint64_t> caches_ = 0;
  std::atomic<uint64_t> truncations_ = 0;
  std::atomic<bool> removed_ = false;
  std::atomic<bool> leaving_ = false;
  std::atomic<bool> unsynced_ = false;
  // SubfileStore::unsynced_closes_ when it was opened, or 0 if it has no bytes from before that.
  std::atomic<uint64_t> closes_before_ = 0;
  uint64_t last_use_ = 0;  // Guarded by the store's mutex.
  Mutex syncing_;          // Serialises syncs with the recording of their failures.
};

}  // namespace clf

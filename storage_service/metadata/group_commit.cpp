#include "storage_service/metadata/group_commit.hpp"

#include <spdlog/spdlog.h>

#include "base/bytes.hpp"
#include "base/error.hpp"

namespace clf {
namespace {

constexpr int checkpoint_pages = 4000;

std::unique_ptr<DiskFile> open_existing(Disk& disk, const std::string& path) {
  auto file = disk.open(path);
  if (!file) throw system_error("cannot open " + path, ENOENT);
  return file;
}

// The kernel does not try again to write what a failed sync was to write, but it keeps those pages.
void write_again(DiskFile& file) {
  Bytes block(size_t{1} << 20);
  for (int64_t offset = 0;;) {
    const int64_t size = file.read(offset, block);
    if (size == 0) return;
    file.write(offset, ByteSpan(block).first(size));
    offset += size;
  }
}

}  // namespace

class GroupCommit::Turn : boost::noncopyable {
 public:
  explicit Turn(GroupCommit& commits) : commits_(commits) { commits.syncing_ = true; }
  ~Turn() {
    commits_.syncing_ = commits_.checkpointing_ = false;
    commits_.turn_ended_.notify_all();
  }

 private:
  GroupCommit& commits_;
};

GroupCommit::GroupCommit(Database& database, Disk& disk, const std::string& path,
                         std::atomic<int64_t>& syncs)
    : database_(database),
      log_{open_existing(disk, path + "-wal")},
      pages_{open_existing(disk, path)},
      next_checkpoint_(checkpoint_pages),
      syncs_(syncs) {
  // The old log must be durably gone. Otherwise a commit that is not synced could overwrite its
  // middle, and after a power cut its start would be replayed over later pages.
  log_.file->sync();
  database.leave_syncs_to_caller();
}

// A file whose last sync has failed must not change meanwhile.
void GroupCommit::sync_file(File& file, BareLock& lock) {
  const bool again = file.sync_failed;
  ++syncs_;
  try {
    while_unlocked(lock, [&] {
      if (again) write_again(*file.file);
      file.file->sync();
    });
  } catch (const std::exception&) {
    file.sync_failed = true;
    throw;
  }
  file.sync_failed = false;
}

void GroupCommit::sync_up_to(uint64_t commit, BareLock& lock) {
  turn_ended_.wait(lock, [&] { return synced_ >= commit || !syncing_; });
  if (synced_ >= commit) return;
  const Turn turn(*this);
  if (must_checkpoint()) return checkpoint(lock);
  const uint64_t covered = database_.commits();
  sync_file(log_, lock);
  synced_ = covered;
}

void GroupCommit::await_writable(BareLock& lock) {
  turn_ended_.wait(lock, [&] { return !checkpointing_ && !(syncing_ && must_checkpoint()); });
  if (syncing_ || (!must_checkpoint() && database_.log_pages() < next_checkpoint_)) return;
  const Turn turn(*this);
  // Most of the log is synced while others can still commit.
  if (!must_checkpoint()) sync_file(log_, lock);
  checkpoint(lock);
}

void GroupCommit::finish() noexcept {
  if (must_checkpoint()) return;  // Only the log may have everything, so the next start needs it.
  try {
    database_.write_back();
  } catch (const std::exception& error) {
    spdlog::warn("the catalog's latest changes stay in its log: {}", error.what());
  }
}

// Each file is synced before the other is overwritten.
void GroupCommit::checkpoint(BareLock& lock) {
  checkpointing_ = true;
  sync_file(log_, lock);
  synced_ = database_.commits();
  try {
    database_.copy_log_to_database();
  } catch (const Error& error) {
    if (half_done_) throw;
    // As on a full disk, where files must still be deleted. The log holds everything.
    spdlog::warn("the catalog's log keeps growing: {}", error.what());
    next_checkpoint_ = database_.log_pages() + checkpoint_pages / 8;
    return;
  }
  half_done_ = true;
  sync_file(pages_, lock);
  database_.restart_log();
  sync_file(log_, lock);
  synced_ = database_.commits();
  half_done_ = false;
  next_checkpoint_ = checkpoint_pages;
}

}  // namespace clf

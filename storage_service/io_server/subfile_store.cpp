#include "storage_service/io_server/subfile_store.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "base/ids.hpp"
#include "storage_service/disk/format_file.hpp"

namespace clf {
namespace {

constexpr std::string_view format = "clf io-server 2\n";
// The same arrangement, but with all subfiles of every file.
constexpr std::string_view format_1 = "clf io-server 1\n";
// Subfiles in use may take the table past this.
constexpr size_t max_open_subfiles = 256;
constexpr size_t max_failed_syncs = 16'384;

constexpr std::string_view loss_suffix = ".lost";
constexpr std::string_view new_suffix = ".new";
constexpr size_t id_digits = 16;

// Reads the hex digits that `text` starts with.
std::optional<uint64_t> id_in(std::string_view text) {
  uint64_t id = 0;
  if (text.size() <= id_digits) return std::nullopt;
  const char* const end = &text[id_digits];
  if (std::from_chars(&text[0], end, id, 16).ptr != end) return std::nullopt;
  return id;
}

std::string name_of(SubfileId id) {
  return fmt::format("{:016x}.{}", id.file, id.index);
}

// Nothing for a file that someone else has put there.
std::optional<SubfileId> subfile_called(std::string_view name) {
  const auto file = id_in(name);
  if (!file) return std::nullopt;
  SubfileId id{*file};
  std::from_chars(name.data() + id_digits + 1, name.data() + name.size(), id.index);
  return name_of(id) == name ? std::optional(id) : std::nullopt;
}

// Stands for a subfile that is not in use.
class UnusedFile final : public DiskFile {
 public:
  int64_t read(int64_t /*offset*/, std::span<std::byte> /*data*/) override { return 0; }
  State state() override { return {}; }
  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t /*offset*/) override { return {}; }
  void sync() override {}

  void write(int64_t /*offset*/, std::span<const std::byte> /*data*/) override { refuse(); }
  void resize(int64_t /*size*/) override { refuse(); }
  void require_possible(int64_t /*size*/) override { refuse(); }
  void allocate(int64_t /*size*/) override { refuse(); }
  void sync_file_system() override { refuse(); }
  void set_modified(int64_t /*ns*/) override { refuse(); }

 private:
  [[noreturn]] static void refuse() {
    throw Error(Code::io, "the subfile was not opened for a change");
  }
};

UnusedFile unused_file;

Error lost(const std::string& path) {
  return {Code::stale, path +
                           " is missing, though it has been written: the server's directory is "
                           "damaged, or is not the one that it was stored in"};
}

}  // namespace

SubfileStore::SubfileStore(EventLoop& loop, Disk& disk, const std::string& directory,
                           int32_t server, SubfileRegistry::ReachManager reach_manager,
                           std::chrono::milliseconds lock_timeout)
    : disk_(disk),
      directory_(directory + "/subfiles"),
      lock_timeout_(lock_timeout),
      registry_(loop, disk, directory_, server, std::move(reach_manager),
                [this](SubfileId id) { note_loss(id); }) {
  const std::string format_path = directory + "/format";
  const std::string id_path = directory + "/id";
  if (const auto file = disk.open(format_path)) {
    if (read_line(*file) == format_1) {
      write_line(disk, format_path, format);
    } else {
      check_format(*file, format_path, format);
    }
    unsynced_closes_ = 1;
  } else {
    // The format file is written last, so that its presence proves the rest complete.
    if (!disk.open(id_path)) write_line(disk, id_path, fmt::format("{:016x}\n", random_id()));
    disk.make_directory(directory_);
    disk.sync_directory(directory);
    write_line(disk, format_path, format);
  }
  disk.sync_directory(directory);
  id_file_ = disk.open(id_path);
  const auto id = id_file_ ? id_in(read_line(*id_file_)) : std::nullopt;
  if (!id) throw Error(Code::malformed, id_path + " is missing or damaged");
  id_ = *id;
}

bool SubfileStore::has_subfiles() const {
  bool any = false;
  disk_.list(directory_, [&](std::string_view name) {
    any = subfile_called(name).has_value();
    return !any;
  });
  return any;
}

std::vector<StoredSubfile> SubfileStore::list(SubfileId after, size_t limit) {
  std::set<SubfileId> first;
  MutexLock lock(mutex_);
  std::set<SubfileId> lost = failed_syncs_;
  lock.unlock();
  disk_.list(directory_, [&](std::string_view name) {
    const bool marker = name.ends_with(loss_suffix);
    if (marker) name.remove_suffix(loss_suffix.size());
    if (const auto id = subfile_called(name); id && after < *id)
      (marker ? lost : first).insert(*id);
    if (first.size() > limit) first.erase(std::prev(first.end()));
    if (first.size() == limit) lost.erase(lost.upper_bound(*first.rbegin()), lost.end());
    return true;
  });
  std::vector<StoredSubfile> page;
  page.reserve(first.size());
  for (const SubfileId& id : first) page.push_back({id, lost.contains(id)});
  return page;
}

ServerSpace SubfileStore::space() const {
  const Disk::Space space = disk_.space(directory_);
  return {
      .total = space.total, .available = space.available, .device = disk_.boot() + space.device};
}

std::string SubfileStore::loss_marker(SubfileId id) const {
  return path(id).append(loss_suffix);
}

std::string SubfileStore::path(SubfileId id) const {
  return directory_ + "/" + name_of(id);
}

bool SubfileStore::reconcile(Link& manager, bool wants_report) {
  const auto visit_all = [this](const auto& visit) {
    disk_.list(directory_, [&](std::string_view name) {
      if (const auto id = subfile_called(name)) visit(*id);
      return true;
    });
  };
  if (wants_report && !registry_.report(visit_all)) return false;
  if (registry_.has_adopted()) return true;
  registry_.adopt_unsettled(manager, [this](SubfileId id) {
    using enum SubfileRegistry::OnDisk;
    // In this order, a rename meanwhile cannot hide both names.
    const bool begun = disk_.open(path(id).append(new_suffix)) != nullptr;
    if (disk_.open(path(id))) return named;
    return begun ? temporary : absent;
  });
  return true;
}

void SubfileStore::remove(SubfileId id) {
  const std::shared_ptr<Subfile> subfile = entry(id);
  const MutexLock not_being_made(subfile->opening_);
  disk_.remove(path(id));
  if (!subfile->in_use()) disk_.remove(path(id).append(new_suffix));
  subfile->removed_ = true;
  {
    const MutexLock lock(mutex_);
    open_.erase(id);
  }
  forget_loss(id);
}

void SubfileStore::remove_durably(SubfileId id) {
  remove(id);
  disk_.sync_directory(directory_);
}

std::shared_ptr<Subfile> SubfileStore::entry(SubfileId id) {
  std::vector<std::shared_ptr<Subfile>> closed_after_unlocking;
  const MutexLock lock(mutex_);
  auto& slot = open_[id];
  if (!slot) {
    slot = std::make_shared<Subfile>(lock_timeout_);
    slot->closes_before_ = unsynced_closes_.load();
  }
  auto subfile = slot;
  subfile->last_use_ = ++uses_;
  while (open_.size() > max_open_subfiles) {
    const auto oldest = std::ranges::min_element(open_, {}, [](const auto& each) {
      return std::pair(each.second.use_count() > 1, each.second->last_use_);
    });
    if (oldest->second.use_count() > 1) break;
    if (oldest->second->unsynced_) ++unsynced_closes_;
    closed_after_unlocking.push_back(std::move(oldest->second));
    open_.erase(oldest);
  }
  return subfile;
}

std::shared_ptr<Subfile> SubfileStore::open(SubfileId id, Intent intent) {
  auto subfile = entry(id);
  const auto ready = [&] {
    return subfile->in_use() || (intent == Intent::read && subfile->current_ == &unused_file);
  };
  if (ready()) return subfile;
  const MutexLock lock(subfile->opening_);
  if (ready()) return subfile;
  if (subfile->removed_) throw Error(Code::stale, "the file was deleted or given another layout");
  subfile->file_ = disk_.open(path(id));
  if (!subfile->file_) {
    subfile->file_ = open_missing(id, intent);
    subfile->closes_before_ = 0;
  }
  subfile->current_ = subfile->file_ ? subfile->file_.get() : &unused_file;
  subfile->in_use_ = subfile->file_ != nullptr;
  return subfile;
}

// Null if the subfile is not in use. A failure may have come between its record and its rename.
std::unique_ptr<DiskFile> SubfileStore::open_missing(SubfileId id, Intent intent) {
  if (intent == Intent::read && registry_.find(id) == SubfileRecord::none) return nullptr;
  const bool begun_earlier = disk_.open(path(id).append(new_suffix)) != nullptr;
  if (intent == Intent::read && !begun_earlier) throw lost(path(id));
  return make(id, begun_earlier);
}

// The temporary file stays unless it is sure that the catalog has no use for it.
std::unique_ptr<DiskFile> SubfileStore::make(SubfileId id, bool begun_earlier) {
  const std::string name = path(id);
  const std::string temporary = name + std::string(new_suffix);
  if (const auto earlier = begun_earlier ? disk_.open(temporary) : nullptr) {
    // A power cut may have undone the rename and kept later writes, which have counted as lost
    // since.
    earlier->resize(0);
    earlier->sync();
  } else {
    disk_.create(temporary);
  }
  try {
    registry_.record(id, [&](SubfileRecord before) {
      if (before == SubfileRecord::settled ||
          (before == SubfileRecord::unsettled && !begun_earlier))
        throw lost(name);
      disk_.rename(temporary, name);
    });
  } catch (const Error& error) {
    if (error.code() == Code::stale || error.code() == Code::malformed) disk_.remove(temporary);
    throw;
  }
  auto file = disk_.open(name);
  if (!file) throw lost(name);
  return file;
}

void SubfileStore::require_no_loss(SubfileId id) {
  MutexLock lock(mutex_);
  if (lost_track_)
    throw Error(Code::io, "so many syncs have failed that any file may have lost data");
  const bool failed_before = failed_syncs_.contains(id);
  lock.unlock();
  const bool marked = disk_.open(loss_marker(id)) != nullptr;
  if (failed_before && !marked) note_loss(id);
  if (failed_before || marked) {
    throw Error(Code::io, "an earlier sync failed, so data may be lost; write the file anew");
  }
}

void SubfileStore::sync(SubfileId id) {
  const auto subfile = open(id, Intent::read);
  if (!subfile->in_use()) return;
  // One at a time, or a second sync could succeed before the first one's failure is on record.
  const MutexLock one_at_a_time(subfile->syncing_);
  require_no_loss(id);
  sync_noting_loss(id, *subfile);
  try {
    require_written_back(*subfile);
  } catch (const Error&) {
    note_loss(id);
    throw;
  }
  registry_.settle(id);
  require_no_loss(id);  // The sync of its name may have failed in the background meanwhile.
}

// The kernel may forget a file's write-back error while nobody has it open, and an earlier server
// may have died after receiving the error. The file system's own record outlasts both, but does not
// say which file it was.
void SubfileStore::require_written_back(const Subfile& subfile) {
  if (subfile.closes_before_ <= checked_closes_) return;
  const MutexLock lock(checking_);
  if (subfile.closes_before_ <= checked_closes_) return;
  if (write_back_failed_)
    throw Error(Code::io, "the disk has failed to write some data back, perhaps this file's");
  const uint64_t closes = unsynced_closes_;
  write_back_failed_ = true;  // Unless the call returns.
  id_file_->sync_file_system();
  write_back_failed_ = false;
  checked_closes_ = closes;
}

void SubfileStore::truncate(SubfileId id, int64_t size) {
  const auto subfile = open(id, size > 0 ? Intent::change : Intent::read);
  if (!subfile->in_use()) return;
  const Subfile::Change changing(*subfile);
  const MutexLock one_at_a_time(subfile->syncing_);
  ++subfile->truncations_;
  subfile->file().resize(size);
  sync_noting_loss(id, *subfile);
  if (size > 0) return registry_.sync_name(id);
  subfile->closes_before_ = 0;
  forget_loss(id);
}

void SubfileStore::sync_noting_loss(SubfileId id, Subfile& subfile) {
  subfile.unsynced_ = false;
  try {
    subfile.file().sync();
  } catch (const Error&) {
    note_loss(id);
    throw;
  }
}

void SubfileStore::note_loss(SubfileId id) {
  {
    const MutexLock lock(mutex_);
    if (failed_syncs_.size() < max_failed_syncs) failed_syncs_.insert(id);
  }
  try {
    disk_.create(loss_marker(id));
    disk_.sync_directory(directory_);
  } catch (const Error&) {
    // The failed sync is the error to report.
    const MutexLock lock(mutex_);
    lost_track_ |= !failed_syncs_.contains(id);
  }
}

void SubfileStore::forget_loss(SubfileId id) {
  disk_.remove(loss_marker(id));
  const MutexLock lock(mutex_);
  failed_syncs_.erase(id);
}

}  // namespace clf

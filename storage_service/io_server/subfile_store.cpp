#include "storage_service/io_server/subfile_store.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace clf {
namespace {

constexpr std::string_view format = "clf io-server 1\n";
// Subfiles in use may take the table past this.
constexpr size_t max_open_subfiles = 256;

void check_format(DiskFile& file, const std::string& path) {
  std::string found(64, '\0');
  found.resize(file.read(0, std::as_writable_bytes(std::span(found))));
  if (found == format) return;
  std::erase_if(found, [](char c) { return c < ' ' || c > '~'; });
  throw Error(Code::unsupported,
              fmt::format("{} names the format \"{}\", but this clf reads \"{}\"", path, found,
                          format.substr(0, format.size() - 1)));
}

void write_format(Disk& disk, const std::string& path) {
  const std::string draft = path + ".new";
  disk.remove(draft);
  const auto file = disk.create(draft);
  file->write(0, std::as_bytes(std::span(format)));
  file->sync();
  disk.rename(draft, path);
}

}  // namespace

SubfileStore::SubfileStore(Disk& disk, const std::string& directory,
                           std::chrono::milliseconds lock_patience)
    : disk_(disk), directory_(directory + "/subfiles"), lock_patience_(lock_patience) {
  const std::string format_path = directory + "/format";
  if (const auto file = disk.open(format_path)) {
    check_format(*file, format_path);
  } else {
    write_format(disk, format_path);
  }
  disk.make_directory(directory_);
  disk.sync_directory(directory);
}

std::string SubfileStore::path(SubfileId id) const {
  return fmt::format("{}/{:016x}.{}", directory_, id.file, id.index);
}

void SubfileStore::create(SubfileId id) {
  disk_.create(path(id));
  disk_.sync_directory(directory_);
}

void SubfileStore::remove(SubfileId id) {
  // In this order, so that an open() in between leaves nothing in the table.
  disk_.remove(path(id));
  forget_loss(id);
  decltype(open_)::node_type closed_after_unlocking;
  const std::lock_guard lock(mutex_);
  closed_after_unlocking = open_.extract(id);
}

std::shared_ptr<Subfile> SubfileStore::entry(SubfileId id) {
  std::vector<std::shared_ptr<Subfile>> closed_after_unlocking;
  const std::lock_guard lock(mutex_);
  auto& slot = open_[id];
  if (!slot) slot = std::make_shared<Subfile>(lock_patience_);
  auto subfile = slot;
  subfile->last_use_ = ++uses_;
  while (open_.size() > max_open_subfiles) {
    const auto oldest = std::ranges::min_element(open_, {}, [](const auto& each) {
      return std::pair(each.second.use_count() > 1, each.second->last_use_);
    });
    if (oldest->second.use_count() > 1) break;
    closed_after_unlocking.push_back(std::move(oldest->second));
    open_.erase(oldest);
  }
  return subfile;
}

std::shared_ptr<Subfile> SubfileStore::open(SubfileId id) {
  auto subfile = entry(id);
  const std::lock_guard lock(subfile->opening_);
  if (!subfile->file_) subfile->file_ = disk_.open(path(id));
  if (!subfile->file_) {
    throw Error(
        Code::stale,
        fmt::format("{} is missing: the file was deleted or given another layout, or the server's "
                    "directory is not the one that it was stored in",
                    path(id)));
  }
  return subfile;
}

void SubfileStore::sync(SubfileId id) {
  const auto subfile = open(id);
  // One at a time, or a second sync could succeed before the first one's failure is on record.
  const std::lock_guard one_at_a_time(subfile->syncing_);
  std::unique_lock lock(mutex_);
  const bool failed_before = failed_syncs_.contains(id);
  lock.unlock();
  if (failed_before || disk_.open(loss_marker(id))) {
    throw Error(Code::io, "an earlier sync failed, so data may be lost; write the file anew");
  }
  try {
    subfile->file().sync();
  } catch (const Error&) {
    note_loss(id);
    throw;
  }
}

void SubfileStore::note_loss(SubfileId id) {
  {
    const std::lock_guard lock(mutex_);
    failed_syncs_.insert(id);
  }
  try {
    disk_.create(loss_marker(id));
    disk_.sync_directory(directory_);
  } catch (const Error&) {
    // The failed sync is the error to report.
  }
}

void SubfileStore::forget_loss(SubfileId id) {
  disk_.remove(loss_marker(id));
  const std::lock_guard lock(mutex_);
  failed_syncs_.erase(id);
}

}  // namespace clf

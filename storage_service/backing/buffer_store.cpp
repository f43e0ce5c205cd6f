#include "storage_service/backing/buffer_store.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "storage_service/disk/format_file.hpp"

namespace clf {
namespace {

constexpr std::string_view format = "clf buffer 1\n";
constexpr std::string_view synced = "synced";
constexpr std::string_view drained = "drained";

// Buffers leave a twentieth of the disk, or this much, to the drain queue and the logs.
constexpr int64_t max_reserve = int64_t{256} << 20;
constexpr int64_t room_between_checks = int64_t{32} << 20;

}  // namespace

BufferStore::BufferStore(Disk& disk, const std::string& directory)
    : disk_(disk),
      parent_(directory),
      directory_(directory + "/buffer"),
      boot_(fmt::format("{:016x}", disk.boot())) {}

void BufferStore::prepare() {
  if (prepared_) return;
  const MutexLock lock(preparing_);
  if (prepared_) return;
  const std::string format_path = directory_ + "/format";
  if (const auto file = disk_.open(format_path)) {
    check_format(*file, format_path, format);
  } else {
    disk_.make_directory(directory_);
    write_line(disk_, format_path, format);
  }
  std::vector<std::string> worthless;
  disk_.list(directory_, [&](std::string_view name) {
    const std::string_view suffix = name.substr(name.rfind('.') + 1);
    if (suffix.size() == boot_.size() && suffix != boot_) worthless.emplace_back(name);
    return true;
  });
  for (const std::string& name : worthless) disk_.remove(directory_ + "/" + name);
  prepared_ = true;
}

std::string BufferStore::path(SubfileId id, std::string_view suffix) {
  prepare();
  return fmt::format("{}/{:016x}.{}.{}", directory_, id.file, id.index, suffix);
}

std::shared_ptr<DiskFile> BufferStore::create(SubfileId id) {
  return disk_.create(path(id, boot_));
}

BufferStore::Found BufferStore::find(SubfileId id) {
  if (disk_.open(path(id, drained))) return {.drained = true};
  if (auto file = disk_.open(path(id, synced))) return {std::move(file), true};
  return {disk_.open(path(id, boot_))};
}

void BufferStore::note_synced(SubfileId id) {
  disk_.rename(path(id, boot_), path(id, synced));
}

void BufferStore::sync_names() {
  disk_.sync_directory(directory_);
  disk_.sync_directory(parent_);
}

void BufferStore::note_drained(SubfileId id, const Found& buffer, const StripeSet& stripes) {
  if (!disk_.open(path(id, drained))) disk_.create(path(id, drained));
  // Or power loss could bring the buffer back, to be drained over later writes.
  if (buffer.synced) disk_.sync_directory(directory_);
  disk_.remove(path(id, buffer.synced ? synced : boot_));
  copies_.add(stripes, buffer.file, disk_.space(directory_).total / 4);
}

void BufferStore::remove(SubfileId id) {
  for (const std::string_view suffix : {std::string_view(boot_), synced, drained})
    disk_.remove(path(id, suffix));
}

bool BufferStore::make_room(int64_t bytes) {
  if (room_.fetch_sub(bytes) >= bytes) return true;
  do {
    const Disk::Space space = disk_.space(directory_);
    const int64_t room = space.available - std::min(space.total / 20, max_reserve) - bytes;
    // Other servers may share the disk.
    room_ = std::clamp<int64_t>(room / 8, 0, room_between_checks);
    if (room >= 0) return true;
  } while (copies_.evict_oldest());
  return false;
}

}  // namespace clf

#include "tests/faults/disk_image.hpp"

#include <sys/stat.h>

#include <cstring>
#include <filesystem>
#include <utility>

#include "tests/harness/scratch.hpp"

namespace clf::faults {
namespace {

constexpr int64_t sector_size = 512;

std::string parent_of(const std::string& path) {
  return path.substr(0, path.rfind('/'));
}

}  // namespace

void DiskImage::keep(const NameChange& change) {
  synced_names_.erase(change.removed);
  if (!change.added.empty()) synced_names_[change.added] = change.entry;
}

void DiskImage::keep(Contents& file, const Change& change) {
  if (!change.data) return file.synced.resize(change.offset);
  file.synced.resize(std::max(file.synced.size(), change.offset + change.data->size()));
  file.synced.replace(change.offset, change.data->size(), *change.data);
}

void DiskImage::change_name(const NameChange& change) {
  names_.erase(change.removed);
  if (!change.added.empty()) names_[change.added] = change.entry;
  unsynced_names_[parent_of(change.added.empty() ? change.removed : change.added)].push_back(
      change);
}

void DiskImage::replay(const Record& record, std::string_view bytes) {
  using enum Record::Kind;
  const std::string text(bytes);
  const auto unsynced = [&]() -> auto& {
    return inodes_.at(record.inode)->unsynced;
  };
  switch (record.kind) {
    case create:
      return change_name({"", text, inodes_[record.inode] = std::make_shared<Contents>()});
    case make_directory:
      return change_name({"", text, nullptr});
    case remove:
      return change_name({text});
    case rename: {
      const std::string from = text.substr(0, text.find('\0'));
      return change_name({from, text.substr(from.size() + 1), names_.at(from)});
    }
    case sync_directory:
      for (const NameChange& change : std::exchange(unsynced_names_[text], {})) keep(change);
      return;
    case write:
      return unsynced().push_back({record.offset, text});
    case resize:
      return unsynced().push_back({record.offset});
    case sync:
      for (const Change& change : std::exchange(unsynced(), {}))
        keep(*inodes_.at(record.inode), change);
      return;
    case failed_sync:
      std::erase_if(unsynced(), [](const Change& change) { return change.data.has_value(); });
  }
}

int DiskImage::keep_some(Contents& file, int percent_kept, SeededRandom& random) {
  int lost = 0;
  const auto offer = [&](const Change& change) {
    if (random.percent(percent_kept)) return keep(file, change);
    ++lost;
  };
  for (const Change& change : std::exchange(file.unsynced, {})) {
    if (!change.data || random.percent(75)) {
      offer(change);
      continue;
    }
    for (int64_t done = 0; done < std::ssize(*change.data);) {
      const int64_t length = sector_size - (change.offset + done) % sector_size;
      offer({change.offset + done, change.data->substr(done, length)});
      done += length;
    }
  }
  return lost;
}

void DiskImage::write_out() {
  std::filesystem::remove_all(folder_);
  names_.clear();
  inodes_.clear();
  for (const auto& [path, entry] : synced_names_) {
    if (path != folder_ && !names_.contains(parent_of(path))) continue;
    names_[path] = entry;
    if (!entry) {
      std::filesystem::create_directory(path);
      continue;
    }
    harness::write_file(path, entry->synced);
    struct stat status {};
    ::stat(path.c_str(), &status);
    inodes_[status.st_ino] = entry;
  }
  synced_names_ = names_;
}

int DiskImage::cut_power(std::string_view journal, int percent_kept, SeededRandom& random) {
  for (Record record; !journal.empty(); journal.remove_prefix(sizeof record + record.length)) {
    std::memcpy(&record, journal.data(), sizeof record);
    replay(record, journal.substr(sizeof record, record.length));
  }
  int lost = 0;
  for (const auto& [directory, changes] : std::exchange(unsynced_names_, {})) {
    for (const NameChange& change : changes) {
      if (random.percent(percent_kept)) {
        keep(change);
      } else {
        ++lost;
      }
    }
  }
  for (const auto& [path, entry] : synced_names_) {
    if (entry) lost += keep_some(*entry, percent_kept, random);
  }
  write_out();
  return lost;
}

}  // namespace clf::faults

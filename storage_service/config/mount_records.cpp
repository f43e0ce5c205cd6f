#include "storage_service/config/mount_records.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <fstream>
#include <vector>

#include "storage_service/config/interface.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

fs::path all_records(const std::string& config_path) {
  return fs::path(config_path).parent_path() / "mounts";
}

fs::path records_of(const std::string& config_path, const std::string& mount_point) {
  return all_records(config_path) / fmt::format("{:016x}", std::hash<std::string>()(mount_point));
}

std::vector<fs::path> files_in(const fs::path& directory) {
  std::vector<fs::path> files;
  std::error_code error;
  for (fs::directory_iterator entry(directory, error), end; !error && entry != end;
       entry.increment(error))
    files.push_back(entry->path());
  return files;
}

// Also removes the two directories above the file if they become empty.
void remove_record(const fs::path& file) {
  ::unlink(file.c_str());
  ::rmdir(file.parent_path().c_str());
  ::rmdir(file.parent_path().parent_path().c_str());
}

}  // namespace

MountRecord::MountRecord(const std::string& config_path, const std::string& mount_point)
    : file_(records_of(config_path, mount_point) / fmt::format("{}.{}", own_name(), ::getpid())) {
  remove_mount_records(config_path, mount_point);
  // A mount that ends on another host may remove the directories in between.
  for (int attempts = 3; attempts > 0; --attempts) {
    std::error_code ignored;
    fs::create_directories(file_.parent_path(), ignored);
    if (std::ofstream(file_)) break;
  }
}

MountRecord::~MountRecord() {
  remove_record(file_);
}

void remove_mount_records(const std::string& config_path, const std::string& mount_point) {
  for (const fs::path& file : files_in(records_of(config_path, mount_point))) {
    if (file.stem() == own_name()) remove_record(file);
  }
}

std::optional<RecordedMount> find_recorded_mount(const std::string& config_path,
                                                 const std::string& name) {
  std::error_code error;
  if (name.empty() || !fs::exists(all_records(config_path), error)) return std::nullopt;
  for (fs::path above = fs::weakly_canonical(fs::absolute(name, error), error);
       above.has_relative_path(); above = above.parent_path()) {
    const std::vector<fs::path> records = files_in(records_of(config_path, above));
    if (!records.empty()) return RecordedMount{above, records.front()};
  }
  return std::nullopt;
}

}  // namespace clf

#include "storage_service/config/name_origins.hpp"

#include <fmt/core.h>

#include <filesystem>

#include "base/shown_text.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

// Nobody removes the record of a deleted file, so their number is bounded.
constexpr uint64_t most_records = 4093;

fs::path record_of(const std::string& config_path, uint64_t file) {
  return fs::path(config_path).parent_path() / "origins" / std::to_string(file % most_records);
}

std::string heading(uint64_t file, const std::string& path) {
  return fmt::format("{} {}\n", file, path);
}

}  // namespace

void record_name_origin(const std::string& config_path, uint64_t file, const std::string& path,
                        const std::string& local_path) {
  const fs::path record = record_of(config_path, file);
  std::error_code ignored;
  fs::create_directory(record.parent_path(), ignored);
  fs::remove(record, ignored);
  fs::create_symlink(heading(file, path) + local_path, record, ignored);
}

std::optional<std::string> name_origin(const std::string& config_path, uint64_t file,
                                       const std::string& path) {
  std::error_code ignored;
  const std::string text = fs::read_symlink(record_of(config_path, file), ignored);
  const std::string start = heading(file, path);
  if (!text.starts_with(start)) return std::nullopt;
  return text.substr(start.size());
}

std::string two_origins_text(const std::string& path, const std::string& origin,
                             const std::string& local_path) {
  return fmt::format(
      "{} and {} are both clf:{} for MPI-IO, since relative names start at the root of clf; "
      "`clf exec` without --all keeps every file at its own path",
      shown_name(local_path), shown_name(origin), shown_name(path));
}

}  // namespace clf

#include "tools/hosts/served_paths.hpp"

#include <algorithm>
#include <filesystem>

#include "storage_service/config/config.hpp"
#include "tools/hosts/data_directory.hpp"

namespace clf {

namespace fs = std::filesystem;

std::vector<std::string> served_directories(const std::string& config_path) {
  // As ControlFile::started_by_job(). Closing a second ControlFile would drop this process's locks.
  const DataDirectory directory(fs::absolute(config_path).parent_path());
  std::error_code absent;
  if (fs::file_size(directory.control_path(), absent) > 0 && !absent) return {"/"};
  return read_config(config_path).served;
}

bool is_served(const std::vector<std::string>& directories, const std::string& real_path) {
  return std::ranges::any_of(directories, [&](const std::string& directory) {
    std::error_code absent;
    const fs::path real = fs::canonical(directory, absent);
    return !absent && (real_path + "/").starts_with((real / "").string());
  });
}

}  // namespace clf

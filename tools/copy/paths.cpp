#include "tools/copy/paths.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "base/ids.hpp"

namespace clf {

bool has_prefix(const std::string& operand) {
  return operand.starts_with("clf:");
}

std::string without_prefix(const std::string& operand) {
  if (!has_prefix(operand)) return operand;
  return operand == "clf:" ? "/" : operand.substr(operand.find(':') + 1);
}

std::string base_name(std::string path) {
  path.erase(path.find_last_not_of('/') + 1);
  return path.substr(path.rfind('/') + 1);
}

std::string parent_of(std::string path) {
  const bool absolute = path.starts_with('/');
  path.erase(path.find_last_not_of('/') + 1);
  path.erase(path.rfind('/') + 1);
  path.erase(path.find_last_not_of('/') + 1);
  return !path.empty() ? path : absolute ? "/" : ".";
}

std::string path_in(const std::string& directory, const std::string& name) {
  return directory.ends_with('/') ? directory + name : directory + "/" + name;
}

bool is_within(const std::string& path, const std::string& directory) {
  return path_in(path, "").starts_with(path_in(directory, ""));
}

std::string moved_path(const std::string& path, const std::string& from, const std::string& to) {
  return path == from ? to : path_in(to, path.substr(path_in(from, "").size()));
}

std::string real_local_path(const std::string& path) {
  const std::filesystem::path absolute = std::filesystem::absolute(path);
  std::error_code failure;
  std::filesystem::path real = std::filesystem::weakly_canonical(absolute, failure);
  if (failure) real = absolute.lexically_normal();
  return real.has_filename() ? real : real.parent_path();
}

bool lacks_own_name(const std::string& path) {
  const std::string name = base_name(path);
  return name.empty() || name == "." || name == "..";
}

std::string temporary_beside(const std::string& path) {
  return path_in(parent_of(path), fmt::format(".clf-cp-{:016x}", random_id()));
}

uint32_t masked_mode(uint32_t mode) {
  static const mode_t mask = [] {
    const mode_t old = ::umask(0);
    ::umask(old);
    return old;
  }();
  return mode & 0777 & ~mask;
}

}  // namespace clf

#include "preload/path_module/local_names.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"

namespace clf::paths {
namespace {

// A path for the same file that needs no descriptor.
std::string plain_path(int directory, const std::string& path) {
  if (path.starts_with('/')) return path;
  return directory == AT_FDCWD ? "./" + path : fmt::format("/proc/self/fd/{}/{}", directory, path);
}

std::optional<std::string> canonical(const std::string& path) {
  std::array<char, PATH_MAX> result;
  if (::realpath(path.c_str(), result.data()) == nullptr) return std::nullopt;
  return result.data();
}

}  // namespace

std::optional<struct statx> examine(const std::string& path) {
  struct statx status {};
  if (::statx(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS | STATX_MNT_ID,
              &status) != 0) {
    return std::nullopt;
  }
  return status;
}

std::optional<std::string> real_path_of(const Name& name) {
  std::string path = plain_path(name.directory, name.path);
  while (path.size() > 1 && path.ends_with('/')) path.pop_back();
  const size_t slash = path.rfind('/');
  const auto directory = canonical(path.substr(0, slash + 1));
  if (!directory) return std::nullopt;
  return (*directory == "/" ? "" : *directory) + path.substr(slash);
}

std::optional<std::string> real_directory_of(const Name& name) {
  return canonical(plain_path(name.directory, name.path));
}

std::optional<std::string> absolute_path_of(const Name& name) {
  const auto start = name.path[0] == '/' ? "/" : canonical(plain_path(name.directory, ""));
  if (!start) return std::nullopt;
  return (std::filesystem::path(*start) / name.path).lexically_normal();
}

Verdict verdict_on(int result) {
  return result == 0 ? answered : errno;
}

void copy_path(const std::string& path, std::array<char, PATH_MAX>& target) {
  if (path.size() >= target.size()) throw system_error(path, ENAMETOOLONG);
  target[path.copy(target.data(), path.size())] = '\0';
}

}  // namespace clf::paths

#include "tools/process/programs.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <boost/algorithm/string/classification.hpp>
#include <boost/algorithm/string/split.hpp>
#include <cstdlib>
#include <filesystem>

#include "base/error.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

std::vector<std::string> split_variable(const char* name, const char* separators) {
  std::vector<std::string> items;
  if (const char* value = std::getenv(name)) {
    boost::split(items, std::string(value), boost::is_any_of(separators));
  }
  return items;
}

bool executable(const fs::path& path) {
  return ::access(path.c_str(), X_OK) == 0 && !fs::is_directory(path);
}

fs::path beside_this_program(const fs::path& relative_path) {
  return (fs::path(own_path()).parent_path() / relative_path).lexically_normal();
}

}  // namespace

std::string own_path() {
  return fs::read_symlink("/proc/self/exe");
}

std::string installed_path(std::string_view relative_path) {
  const fs::path path = beside_this_program(relative_path);
  if (!fs::exists(path)) {
    throw Error(Code::not_found, path.string() + " is missing; build or install all of clf");
  }
  return path;
}

std::string romio_library_path() {
  const fs::path installed =
      beside_this_program(fs::path(CLF_LIBRARIES_FROM_PROGRAMS) / romio_library);
  if (fs::exists(installed)) return installed;
  return installed_path(fmt::format("../lib/{}", romio_library));
}

std::optional<std::string> find_program(const std::string& name) {
  if (name.find('/') != std::string::npos) {
    return executable(name) ? std::optional(name) : std::nullopt;
  }
  for (const std::string& directory : split_variable("PATH", ":")) {
    fs::path path = fs::path(directory.empty() ? "." : directory) / name;
    if (executable(path)) return path;
  }
  return std::nullopt;
}

// MPICH's own name comes first, since installing Open MPI takes over the name mpiexec.
std::optional<std::string> find_mpiexec() {
  const auto own_name = find_program("mpiexec.mpich");
  return own_name ? own_name : find_program("mpiexec");
}

std::string required_mpiexec() {
  const std::optional<std::string> mpiexec = find_mpiexec();
  if (!mpiexec) throw Error(Code::not_found, "mpiexec is not in PATH; install MPICH");
  return *mpiexec;
}

std::string temporary_root() {
  const char* path = std::getenv("TMPDIR");
  return path != nullptr && *path != '\0' ? path : "/tmp";
}

std::string other_preloads() {
  std::vector<std::string> libraries = split_variable("LD_PRELOAD", ": ");
  std::erase_if(libraries, [](const std::string& library) {
    return library.empty() || fs::path(library).filename().string().starts_with(romio_library);
  });
  return fmt::format("{}", fmt::join(libraries, ":"));
}

std::vector<char*> exec_array(std::vector<std::string>& words) {
  std::vector<char*> array(words.size() + 1);
  std::ranges::transform(words, array.begin(), [](std::string& word) { return word.data(); });
  return array;
}

}  // namespace clf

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

std::string library_path(std::string_view name) {
  const fs::path installed = beside_this_program(fs::path(CLF_LIBRARIES_FROM_PROGRAMS) / name);
  if (fs::exists(installed)) return installed;
  return installed_path(fmt::format("../lib/{}", name));
}

std::optional<std::string> find_program(const std::string& name) {
  return find_program(name, variable("PATH"));
}

std::optional<std::string> find_program(const std::string& name, const std::string& search_path) {
  if (name.find('/') != std::string::npos) {
    return executable(name) ? std::optional(name) : std::nullopt;
  }
  std::vector<std::string> directories;
  if (!search_path.empty()) boost::split(directories, search_path, boost::is_any_of(":"));
  for (const std::string& directory : directories) {
    fs::path path = fs::path(directory.empty() ? "." : directory) / name;
    if (executable(path)) return path;
  }
  return std::nullopt;
}

std::string locate_program(const std::string& name) {
  if (const auto path = find_program(name)) return *path;
  if (const auto here = find_program("./" + name)) return *here;
  throw Error(Code::not_found,
              fmt::format("cannot run {:?}: {}", name,
                          ::access(name.c_str(), F_OK) == 0 ? "it is not an executable file"
                                                            : "no such program"));
}

std::string variable(const std::string& name) {
  const char* value = std::getenv(name.c_str());
  return value == nullptr ? "" : value;
}

std::string temporary_root() {
  const std::string path = variable("TMPDIR");
  return path.empty() ? "/tmp" : path;
}

std::vector<char*> exec_array(std::vector<std::string>& words) {
  std::vector<char*> array(words.size() + 1);
  std::ranges::transform(words, array.begin(), [](std::string& word) { return word.data(); });
  return array;
}

}  // namespace clf

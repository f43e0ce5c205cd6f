#include "tools/job/staged_path.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "tools/copy/paths.hpp"
#include "tools/job/file_tree.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view separator = "=clf:";

// Normalises a name as clf does: it starts at the root, and ".." there is the root.
std::string rooted(const std::string& name) {
  std::string path = fs::path("/" + name).lexically_normal();
  if (path.size() > 1 && path.ends_with('/')) path.pop_back();
  return path;
}

// The name in clf of a path that is spelt absolute instead of relative, or the reverse.
std::string alias_of(const fs::path& path) {
  if (path.is_relative()) return rooted(fs::current_path() / path);
  // The shell's spelling of the working directory may lead through links.
  const char* logical = std::getenv("PWD");
  for (const fs::path& base : {fs::current_path(), fs::path(logical != nullptr ? logical : "")}) {
    std::error_code failure;
    const fs::path relative = path.lexically_normal().lexically_relative(base);
    if (!relative.empty() && *relative.begin() != ".." && fs::equivalent(base, ".", failure))
      return rooted(relative);
  }
  return "";
}

void check_access(const std::string& path, int access) {
  if (::access(path.c_str(), access) != 0) throw system_error(path, errno);
}

// The placeholder of a killed job's file cannot be read, but is drained before inputs are copied.
void check_input(const std::string& path) {
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0 || status.st_mode != S_IFREG || status.st_size != 0)
    check_access(path, R_OK);
}

void check_output(const std::string& path) {
  const auto local = local_vfs();
  const std::optional<Inode> old = local->find(path, Follow::yes);
  if (old && old->is_directory()) return check_access(path, W_OK | X_OK);
  const std::vector<std::string> missing = missing_parents(*local, path);
  check_access(parent_of(missing.empty() ? path : missing.front()), W_OK | X_OK);
}

StagedPath parse(const std::string& text, bool in) {
  const size_t split = text.find(separator);
  const std::string local = text.substr(0, split);
  const bool reversed = has_prefix(text) && (in || split != std::string::npos);
  if (local.empty() || reversed) {
    throw Error(Code::invalid_argument,
                fmt::format("\"{}\" is neither a local PATH nor PATH=clf:NAME", text));
  }
  if (split != std::string::npos) {
    std::error_code absent;
    const bool into = in && (text.ends_with('/') || text.ends_with(separator)) &&
                      !fs::is_directory(local, absent);
    return {.local = local,
            .name = rooted(text.substr(split + separator.size()) + (into ? base_name(local) : "")),
            .named = true};
  }
  if (!has_prefix(text))
    return {.local = text, .name = rooted(text), .alias = alias_of(text), .implied = true};
  const std::string name = rooted(without_prefix(text));
  return {.local = "./" + base_name(name), .name = name};
}

}  // namespace

std::string StagedPath::absolute_name() const {
  if (!implied) return "";
  return fs::path(local).is_absolute() ? name : alias;
}

StagedPath parse_staged_path(const std::string& text, bool input) {
  StagedPath path = parse(text, input);
  input ? check_input(path.local) : check_output(path.local);
  return path;
}

// Directories merge only where the user has given the name in clf.
bool clash(const StagedPath& outer, const StagedPath& inner, bool inputs) {
  if (!is_within(inner.name, outer.name)) return false;
  const bool nested = inner.name != outer.name;
  std::error_code absent;
  const fs::path counterpart =
      nested ? outer.local / fs::path(inner.name).lexically_relative(outer.name)
             : fs::path(outer.local);
  if (fs::equivalent(counterpart, inner.local, absent) ||
      fs::weakly_canonical(fs::absolute(counterpart) / "", absent) ==
          fs::weakly_canonical(fs::absolute(inner.local) / "", absent)) {
    return false;
  }
  if (outer.implied && inner.implied) return !nested || fs::exists(counterpart, absent);
  return inputs && !nested && !fs::is_directory(inner.local, absent);
}

}  // namespace clf

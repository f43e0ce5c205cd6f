#include "storage_service/backing/served_paths.hpp"

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "base/error.hpp"
#include "storage_service/rpc/service.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

Descriptor open_directory(int parent, const std::string& name, int flags, const fs::path& path) {
  Descriptor directory = open_real(parent, name, O_PATH | O_DIRECTORY | flags);
  if (!directory) throw system_error("cannot reach " + path.string(), errno);
  return directory;
}

}  // namespace

ServedName ServedPaths::find(const std::string& path) const {
  const fs::path whole(path);
  require(whole.is_absolute() && whole.has_filename() &&
              whole.lexically_normal().string() == path && path.find('\0') == std::string::npos,
          "its path is not absolute and plain");
  const fs::path parent = whole.parent_path();
  if (options_.serves_all()) return {open_directory(AT_FDCWD, parent, 0, whole), whole.filename()};

  for (const std::string& served : options_.served) {
    // Links in a served directory's own path are its owner's choice.
    std::error_code missing;
    const fs::path root = fs::canonical(served, missing);
    auto [unmatched, step] = std::mismatch(root.begin(), root.end(), parent.begin(), parent.end());
    if (missing || unmatched != root.end()) continue;
    Descriptor directory = open_directory(AT_FDCWD, root, 0, whole);
    for (; step != parent.end(); ++step)
      directory = open_directory(directory.get(), *step, O_NOFOLLOW, whole);
    return {std::move(directory), whole.filename()};
  }
  throw Error(Code::access_denied,
              "the service was not started to serve " + parent.string() + " (see --serve)");
}

}  // namespace clf

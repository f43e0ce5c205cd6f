#include "tools/hosts/storage_owner.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>

#include "base/error.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/config.hpp"
#include "tools/hosts/placement.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

std::string owner_path(const Storage& storage) {
  return fs::path(storage.path()) / owner_file_name;
}

// Empty if there is no clf.owner. Hosts that share a storage may remove it at any moment.
std::string recorded_owner(const Storage& storage) {
  try {
    return read_whole_file(owner_path(storage));
  } catch (const Error& error) {
    if (error.code() != Code::not_found && error.code() != Code::not_a_directory) throw;
    return {};
  }
}

bool is_same_directory(const std::string& first, const std::string& second) {
  std::error_code missing;
  return fs::equivalent(first, second, missing);
}

}  // namespace

std::optional<std::string> other_owner(const DataDirectory& directory, const Storage& storage) {
  std::string path = recorded_owner(storage);
  // A service that keeps its data in its own directory writes no clf.owner.
  if (path.empty() && fs::exists(config_path_in(storage.path()))) path = storage.path();
  if (path.empty() || is_same_directory(path, directory.path())) return std::nullopt;
  const DataDirectory other(path);
  const std::optional<Placement> placement = read_placement(other);
  if (!placement || !is_same_directory(placement->storage_in(other).path(), storage.path())) {
    return std::nullopt;
  }
  return path;
}

void require_no_other_owner(const DataDirectory& directory, const Storage& storage) {
  if (const std::optional<std::string> owner = other_owner(directory, storage)) {
    throw Error(Code::exists, fmt::format("{} belongs to another service, the one in {}; each "
                                          "needs a --storage of its own",
                                          storage.path(), *owner));
  }
}

void take_storage(const DataDirectory& directory, const Storage& storage) {
  if (storage.path() == directory.path()) return;
  if (recorded_owner(storage).empty()) {
    write_whole_file(owner_path(storage), directory.path(), IfExists::keep);
  }
  if (recorded_owner(storage) == directory.path()) return;
  require_no_other_owner(directory, storage);
  write_whole_file(owner_path(storage), directory.path(), IfExists::replace);
}

void release_storage(const Storage& storage) {
  if (!storage.daemons_that_have_run().empty()) return;
  ::unlink(owner_path(storage).c_str());
  // Fails, as it should, if anything else is there.
  ::rmdir(storage.path().c_str());
}

}  // namespace clf

#include "storage_service/backing/path_changes.hpp"

#include <sys/stat.h>

#include <array>
#include <cerrno>

#include "base/file_time.hpp"
#include "storage_service/rpc/service.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf {
namespace {

std::optional<RealStatus> examine(const ServedName& place, const std::string& path) {
  revalidate(place.directory.get());
  const auto status = real_status(place.directory.get(), place.name, Detail::size_and_times);
  if (!status && errno != ENOENT) throw system_error("cannot examine " + path, errno);
  return status;
}

// A directory that cannot be read cannot be synced, and some file systems sync none.
void sync_name(const ServedName& place, const std::string& path) {
  const Descriptor directory = open_real(place.directory.get(), ".", O_RDONLY);
  if (directory && ::fsync(directory.get()) != 0 && errno != EINVAL && errno != ENOSYS)
    throw system_error("cannot sync the directory of " + path, errno);
}

void create(const ServedName& model, const ServedName& place, const ChangePathRequest& change) {
  const auto status = examine(model, change.from);
  if (!status) throw system_error(change.from, ENOENT);
  const mode_t mode = status->mode & ACCESSPERMS;
  const Descriptor file =
      open_real(place.directory.get(), place.name, O_WRONLY | O_CREAT | O_EXCL, mode);
  if (!file) throw system_error("cannot create " + change.to, errno);
  ::fchmod(file.get(), mode);  // The server's umask is not the program's.
}

// A program without the wrappers then gets EACCES, and does not take a placeholder for the file.
void forbid(const ServedName& place) {
  const Descriptor file =
      open_real(place.directory.get(), place.name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  struct stat status {};
  if (file && ::fstat(file.get(), &status) == 0 && S_ISREG(status.st_mode) && status.st_size == 0)
    ::fchmod(file.get(), 0);
}

// Only its owner can set the time of a file, and nothing is lost without it.
void set_modified(const ServedName& place, int64_t modified_ns) {
  const std::array times{timespec{.tv_nsec = UTIME_OMIT}, to_timespec(modified_ns)};
  ::utimensat(place.directory.get(), place.name.c_str(), times.data(), AT_SYMLINK_NOFOLLOW);
}

}  // namespace

std::optional<RealIdentity> examine_path(const ServedPaths& served, const std::string& path) {
  const auto status = examine(served.find(path), path);
  return status ? std::optional(status->identity) : std::nullopt;
}

std::optional<RealIdentity> change_path(const ServedPaths& served,
                                        const ChangePathRequest& change) {
  using Action = ChangePathRequest::Action;
  const ServedName from = served.find(change.from);
  if (change.action == Action::forbid) {
    forbid(from);
    return std::nullopt;
  }
  if (change.action == Action::remove) {
    if (!remove_real(from.name, from.directory.get()) && errno != ENOENT)
      throw system_error("cannot remove " + change.from, errno);
    sync_name(from, change.from);
    return std::nullopt;
  }
  const ServedName to = served.find(change.to);
  if (change.action == Action::create) {
    create(from, to, change);
  } else {
    require(change.action == Action::rename, "its action is unknown");
    if (change.modified_ns) set_modified(from, *change.modified_ns);
    if (!rename_real(from.directory.get(), from.name, to.directory.get(), to.name)) {
      const int cause = errno;
      const Error error = system_error("cannot rename " + change.from + " to " + change.to, cause);
      throw Error(cause == EXDEV ? Code::unsupported : error.code(), error.what());
    }
    sync_name(to, change.to);
    if (directory_of(change.from) != directory_of(change.to)) sync_name(from, change.from);
  }
  return examine_path(served, change.to);
}

}  // namespace clf

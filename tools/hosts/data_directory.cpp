#include "tools/hosts/data_directory.hpp"

#include <dirent.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>

#include "base/error.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/config.hpp"
#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr off_t jobs_byte = 1;
constexpr off_t watchdogs_byte = 4;
constexpr std::string_view control_file_name = "clf.lock";
// Longer than another command may take for a start and a stop.
constexpr std::chrono::minutes daemons_lock_timeout{5};

// Whether the directory has no use but clf's, so that it may be closed to other users.
bool holds_only_clf_files(const fs::path& path) {
  for (const char* shared : {"/tmp", "/var/tmp", "/dev/shm"}) {
    std::error_code missing;
    if (fs::equivalent(path, shared, missing)) return false;
  }
  if (fs::exists(path / "clf.key")) return true;
  return std::ranges::all_of(fs::directory_iterator(path), [](const fs::directory_entry& entry) {
    const std::string name = entry.path().filename();
    return name == "lost+found" || name == "clf.conf" || name == control_file_name ||
           name == owner_file_name ||
           (DaemonName::of_folder(name) && fs::exists(entry.path() / "lock"));
  });
}

}  // namespace

DataDirectory::DataDirectory(const std::string& path) {
  std::error_code failure;
  fs::path absolute = fs::weakly_canonical(fs::absolute(path), failure);
  if (failure) throw system_error("cannot use " + path, failure.value());
  path_ = absolute.has_filename() ? absolute : absolute.parent_path();
}

void make_private_directory(const std::string& absolute_path) {
  const std::string action = "cannot keep data in " + absolute_path;
  const char* name = absolute_path.c_str();
  const fs::path parent = fs::path(name).parent_path();
  std::error_code failure;
  fs::create_directories(parent, failure);
  if (failure) throw system_error(action, failure.value());
  if (::mkdir(name, 0700) == 0) {
    sync_directory(parent);
  } else if (errno != EEXIST) {
    throw system_error(action, errno);
  }

  struct stat status {};
  if (::stat(name, &status) != 0) throw system_error(action, errno);
  if (!S_ISDIR(status.st_mode)) throw system_error(action, ENOTDIR);
  if (status.st_uid != ::geteuid()) {
    throw Error(Code::access_denied,
                action + ": it belongs to another user; name a new directory inside it");
  }
  if ((status.st_mode & 077) == 0) return;
  if (!holds_only_clf_files(name)) {
    throw Error(Code::access_denied, action +
                                         ": it is open to other users and has other uses; "
                                         "name a new directory inside it");
  }
  if (::chmod(name, 0700) != 0) throw system_error(action, errno);
}

DataDirectory DataDirectory::prepare(const std::string& path) {
  DataDirectory directory(path);
  make_private_directory(directory.path());
  return directory;
}

std::string DataDirectory::config_path() const {
  return config_path_in(path_);
}

std::string DataDirectory::control_path() const {
  return fs::path(path_) / control_file_name;
}

void DataDirectory::refresh() const {
  if (DIR* stream = ::opendir(path_.c_str())) ::closedir(stream);
}

std::string DataDirectory::log_path(const DaemonName& daemon) const {
  return fs::path(path_) / (daemon.folder() + ".log");
}

std::string Storage::folder_path(const DaemonName& daemon) const {
  return fs::path(path_) / daemon.folder();
}

Daemons Storage::daemons_with_folder() const {
  Daemons daemons;
  // Another host that shares the storage may be removing it.
  std::error_code failure;
  const fs::directory_iterator entries(path_, failure);
  if (failure && fs::is_directory(path_))
    throw system_error("cannot read " + path_, failure.value());
  for (const fs::directory_entry& entry : entries) {
    const std::optional<DaemonName> daemon = DaemonName::of_folder(entry.path().filename());
    if (daemon && entry.is_directory()) daemons.insert(*daemon);
  }
  return daemons;
}

Daemons Storage::daemons_that_have_run() const {
  Daemons daemons = daemons_with_folder();
  std::erase_if(daemons, [&](const DaemonName& daemon) {
    return !fs::exists(folder_path(daemon) + "/lock");
  });
  return daemons;
}

std::optional<pid_t> Storage::pid_of(const DaemonName& daemon) const {
  const std::string path = folder_path(daemon) + "/lock";
  const std::string action = "cannot examine " + path;
  const Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file && (errno == ENOENT || errno == ENOTDIR)) return std::nullopt;
  struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (!file || ::fcntl(file.get(), F_GETLK, &lock) != 0) throw system_error(action, errno);
  return lock.l_type == F_UNLCK ? std::nullopt : std::optional(lock.l_pid);
}

ControlFile::ControlFile(const DataDirectory& directory)
    : path_(directory.control_path()),
      file_(::open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600)) {
  if (!file_) throw system_error(path_, errno);
}

bool ControlFile::set_lock(short type, off_t byte) const noexcept {
  struct flock lock = {.l_type = type, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
  return ::fcntl(file_.get(), F_SETLK, &lock) == 0;
}

bool ControlFile::try_lock(short type, off_t byte) const {
  if (set_lock(type, byte)) return true;
  const int cause = errno;
  if (cause == EAGAIN || cause == EACCES) return false;
  throw system_error("cannot lock " + path_, cause);
}

void ControlFile::join_as_job() const {
  try_lock(F_RDLCK, jobs_byte);
}

void ControlFile::leave_as_job() const {
  set_lock(F_UNLCK, jobs_byte);
}

bool ControlFile::is_locked_by_other(off_t byte) const {
  struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = byte, .l_len = 1};
  if (::fcntl(file_.get(), F_GETLK, &lock) != 0) throw system_error("cannot lock " + path_, errno);
  return lock.l_type != F_UNLCK;
}

bool ControlFile::has_jobs() const {
  return is_locked_by_other(jobs_byte);
}

void ControlFile::join_as_watchdog() const {
  try_lock(F_RDLCK, watchdogs_byte);
}

bool ControlFile::has_watchdogs() const {
  return is_locked_by_other(watchdogs_byte);
}

// The file's size holds the flag, because changing that needs no room on a full disk. Daemons
// read it too.
bool ControlFile::started_by_job() const {
  return ::lseek(file_.get(), 0, SEEK_END) > 0;
}

void ControlFile::set_started_by_job(bool value) const {
  if (::ftruncate(file_.get(), value ? 1 : 0) != 0) throw system_error(path_, errno);
}

ControlLock::ControlLock(const ControlFile& file, Purpose purpose,
                         std::optional<std::chrono::milliseconds> timeout)
    : file_(file), purpose_(purpose) {
  const auto taken = [&] {
    if (purpose != daemons) throw_if_interrupted();
    return file.try_lock(F_WRLCK, purpose);
  };
  if (purpose == daemons) {
    if (wait_until(taken, daemons_lock_timeout)) return;
    throw Error(Code::busy, "another clf command does not let go of " + file.path_);
  }
  const std::string direction = purpose == stage_in ? "in" : "out";
  while (!wait_until(taken, timeout.value_or(std::chrono::minutes(1)))) {
    if (timeout) throw Error(Code::busy, "another job of this service is staging " + direction);
    report("waiting for another job of this service to stage " + direction);
  }
}

}  // namespace clf

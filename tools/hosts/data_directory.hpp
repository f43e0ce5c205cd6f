// A service's directories: the one that all hosts share, and the storage of each host.
#pragma once

#include <fcntl.h>
#include <sys/types.h>

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/descriptor.hpp"
#include "tools/hosts/daemon_name.hpp"

namespace clf {

// See storage_owner.hpp.
inline constexpr std::string_view owner_file_name = "clf.owner";

// Creates the directory if need be, and makes it private to the user.
void make_private_directory(const std::string& absolute_path);

// Holds the settings, the key and the logs. Every host of the service sees it.
class DataDirectory {
 public:
  // Does not touch the directory.
  explicit DataDirectory(const std::string& path);
  // Also calls make_private_directory().
  static DataDirectory prepare(const std::string& path);

  const std::string& path() const { return path_; }  // Absolute.
  std::string config_path() const;
  std::string control_path() const;
  std::string log_path(const DaemonName& daemon) const;
  // Makes an NFS client drop its cached entries of the directory.
  void refresh() const;

 private:
  std::string path_;
};

// Holds a folder for each daemon of this host. It may be the DataDirectory itself, or be missing.
class Storage {
 public:
  explicit Storage(std::string absolute_path) : path_(std::move(absolute_path)) {}

  const std::string& path() const { return path_; }
  std::string folder_path(const DaemonName& daemon) const;
  Daemons daemons_with_folder() const;
  // The daemons whose folder has a lock file. A user's own folder of the same name has none.
  Daemons daemons_that_have_run() const;
  // The process that holds the daemon's lock. Not positive if that is on another host or in
  // another pid namespace.
  std::optional<pid_t> pid_of(const DaemonName& daemon) const;

 private:
  std::string path_;
};

// DIR/clf.lock, whose byte locks serialise the commands on one directory and count the jobs that
// share its service. They are POSIX locks, so they end with the process, and a process may have
// only one ControlFile for a directory.
class ControlFile {
 public:
  explicit ControlFile(const DataDirectory& directory);

  // Jobs join, and the answers below hold, only under the lock ControlLock::daemons.
  void join_as_job() const;
  void leave_as_job() const;
  // Whether another process has joined and is still there.
  bool has_jobs() const;
  // Whether a job started the service, so that the last job stops it and SIGTERM does not.
  bool started_by_job() const;
  void set_started_by_job(bool value) const;

  // A job's watchdog outlives it, until its last step has ended and all is cleaned up.
  void join_as_watchdog() const;
  bool has_watchdogs() const;

 private:
  friend class ControlLock;

  bool set_lock(short type, off_t byte) const noexcept;
  // False if another process holds a conflicting lock.
  bool try_lock(short type, off_t byte) const;
  bool is_locked_by_other(off_t byte) const;

  std::string path_;
  Descriptor file_;
};

// Holds the exclusive lock on one byte of a ControlFile.
class ControlLock : boost::noncopyable {
 public:
  // Each value is its byte's offset. Running jobs share a lock on byte 1, and watchdogs on byte 4.
  enum Purpose {
    daemons = 0,    // To start and stop daemons.
    stage_in = 2,   // To change which files in clf stand for jobs' inputs.
    stage_out = 3,  // To copy out what another job does too, so that no older copy lands last.
  };

  // Waits for `daemons` for a fixed time. A job keeps the others while it copies, so that wait ends
  // only at a deferred signal, or with Code::busy after a `timeout` that is given.
  ControlLock(const ControlFile& file, Purpose purpose,
              std::optional<std::chrono::milliseconds> timeout = std::nullopt);
  ~ControlLock() { file_.set_lock(F_UNLCK, purpose_); }

 private:
  const ControlFile& file_;
  Purpose purpose_;
};

}  // namespace clf

// A service's directories: the one that all hosts share, and the storage of each host.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "base/descriptor.hpp"
#include "tools/hosts/daemon_name.hpp"

namespace clf {

// See storage_claim.hpp.
inline constexpr std::string_view claim_file_name = "clf.owner";

// Creates the directory if need be, and makes it private to the user.
void make_private_directory(const std::string& absolute_path);

// Holds the settings, the key and the logs. Every host of the service sees it.
class DataDirectory {
 public:
  // Does not touch the directory.
  explicit DataDirectory(const std::string& path);
  // With make_private_directory.
  static DataDirectory prepare(const std::string& path);

  const std::string& path() const { return path_; }  // Absolute.
  std::string config_path() const;
  std::string control_path() const;
  std::string log_path(const DaemonName& daemon) const;
  // Makes an NFS client drop what it has cached of the names in it.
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
  // Those whose folder has a lock file, and so is not somebody's own of the same name.
  Daemons daemons_that_have_run() const;
  // The process that holds the daemon's lock. Not positive if that is on another host or in
  // another pid namespace.
  std::optional<pid_t> pid_of(const DaemonName& daemon) const;

 private:
  std::string path_;
};

// DIR/clf.lock, through which commands on one directory take turns and jobs share a service. All
// that a process holds ends with it. A process may have only one of these for a directory.
class ControlFile {
 public:
  explicit ControlFile(const DataDirectory& directory);

  // The right to start and stop daemons. Waits a bounded time for it.
  class Turn {
   public:
    explicit Turn(const ControlFile& file);
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn();

   private:
    const ControlFile& file_;
  };

  // The right to change which files in clf stand for jobs' inputs. Another job keeps it while it
  // copies those, so the wait has no limit, but a deferred signal ends it.
  class StagingTurn {
   public:
    explicit StagingTurn(const ControlFile& file);
    // Throws Code::busy after `timeout`.
    StagingTurn(const ControlFile& file, std::chrono::milliseconds timeout);
    StagingTurn(const StagingTurn&) = delete;
    StagingTurn& operator=(const StagingTurn&) = delete;
    ~StagingTurn();

   private:
    const ControlFile& file_;
  };

  // The right to copy out files that another job stages out too, so that an older copy cannot land
  // on a newer one. The wait is as for a StagingTurn.
  class OutputTurn {
   public:
    explicit OutputTurn(const ControlFile& file);
    OutputTurn(const OutputTurn&) = delete;
    OutputTurn& operator=(const OutputTurn&) = delete;
    ~OutputTurn();

   private:
    const ControlFile& file_;
  };

  // The rest needs a Turn.
  void join_as_job() const;
  // Whether another process has joined and is still there.
  bool has_jobs() const;
  // Whether a job started the service, so that the last job stops it and SIGTERM does not.
  bool started_by_job() const;
  void set_started_by_job(bool value) const;

 private:
  bool set_lock(short type, off_t byte) const noexcept;
  // False if another process is in the way.
  bool try_lock(short type, off_t byte) const;
  // False after `timeout`. Throws after a deferred signal.
  bool wait_for_lock(off_t byte, std::chrono::milliseconds timeout) const;

  std::string path_;
  Descriptor file_;
};

}  // namespace clf

// A service's directory on this host: which daemons have data there, and which of them are running.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "rdma_transport/descriptor.hpp"

namespace clf {

struct DaemonName {
  std::string role;  // "metadata", "io" or "cache".
  int index = 0;

  static DaemonName manager() { return {"metadata", 0}; }
  static DaemonName server(int index) { return {"io", index}; }
  static DaemonName cache(int index) { return {"cache", index}; }

  bool is_manager() const { return role == "metadata"; }
  bool is_cache() const { return role == "cache"; }
  // "metadata", "io-3" or "cache-1".
  std::string folder() const;
  // "the metadata manager", "I/O server 3" or "cache manager 1".
  std::string title() const;

  bool operator<(const DaemonName& other) const {
    return std::tie(role, index) < std::tie(other.role, other.index);
  }
};

class DataDirectory {
 public:
  // Does not touch the directory.
  explicit DataDirectory(const std::string& path);
  // Creates the directory if need be, and makes it private to the user.
  static DataDirectory prepare(const std::string& path);

  const std::string& path() const { return path_; }  // Absolute.
  std::string config_path() const;
  std::string folder_path(const DaemonName& daemon) const;
  std::string log_path(const DaemonName& daemon) const;

  // The cache managers in order, the I/O servers in order, and then the metadata manager.
  std::vector<DaemonName> daemons_with_folder() const;
  // The same without the cache managers, whose folders hold no data.
  std::vector<DaemonName> stored_daemons() const;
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

  // The rest needs a Turn.
  void join_as_job() const;
  // Returns whether any other job is left.
  bool leave_as_job() const;
  // Whether a job started the service, so that the last job stops it.
  bool started_by_job() const;
  void set_started_by_job(bool value) const;

 private:
  bool set_lock(short type, off_t byte) const noexcept;
  // False if another process is in the way.
  bool try_lock(short type, off_t byte) const;

  std::string path_;
  Descriptor file_;
};

}  // namespace clf

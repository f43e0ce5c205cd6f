// Where a service is mounted on any host. Each mount leaves an empty file beside clf.conf:
//
//   mounts/HASH/HOST.PID    HASH stands for the mount point
//
// Without it, a path under the mount point would pass for a local one on the other hosts.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <filesystem>
#include <optional>
#include <string>

namespace clf {

// The record of this process's mount. None is made if the directory of clf.conf is not writable.
class MountRecord : boost::noncopyable {
 public:
  MountRecord(const std::string& config_path, const std::string& mount_point);
  ~MountRecord();

 private:
  std::filesystem::path file_;
};

// Removes this host's records of a mount that has ended, since its process may have been killed.
void remove_mount_records(const std::string& config_path, const std::string& mount_point);

struct RecordedMount {
  std::string mount_point;
  std::string record;  // The path of its file.
};

// A mount that the local `name` leads into on some host. For a service that has no mounts, it costs
// one stat.
std::optional<RecordedMount> find_recorded_mount(const std::string& config_path,
                                                 const std::string& name);

}  // namespace clf

// Keeps a service up for one job, and cleans up after the job however `clf` ends.
#pragma once

#include <sys/types.h>

#include <string>

#include "base/descriptor.hpp"
#include "tools/hosts/data_directory.hpp"
#include "tools/service/service.hpp"

namespace clf {

// A service that jobs started stops when the last of them ends. A forked watchdog does that, so it
// also happens after SIGKILL. Construct it before any thread, and after defer_signals().
class JobService {
 public:
  // A `temporary` directory is deleted at the end, with the service's data.
  JobService(const DataDirectory& directory, bool temporary, StartOptions options);
  // Returns when all is cleaned up.
  ~JobService();

  void start();
  // Restarts the daemons that have died since start(), and returns whether it has. Only reports a
  // failure, since the work at hand may not need them.
  bool restart_daemons() const;
  bool is_temporary() const { return temporary_; }
  // For after start().
  const ControlFile& control() const { return *control_; }
  // Says where the service keeps the job's files, and how to get them.
  std::string describe_location() const;
  // While this is set, the service holds the only copy of the job's results. Its data is then kept,
  // and the user is told where.
  void set_holds_results(bool value);
  // A name in the directory for a file that goes with the job. `suffix` is ".conf", ".hosts" or
  // ".claims".
  std::string job_file(std::string_view suffix) const;

 private:
  void clean_up(bool holds_results) const;
  [[noreturn]] void run_watchdog(const Descriptor& from_parent) const;

  const DataDirectory& directory_;
  bool temporary_;
  uint64_t id_;
  std::optional<ControlFile> control_;
  StartOptions options_;
  Descriptor to_watchdog_;
  pid_t watchdog_ = 0;
};

}  // namespace clf

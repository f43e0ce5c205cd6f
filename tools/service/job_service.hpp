// Keeps a service up for one job, and cleans up after the job however `clf` ends.
#pragma once

#include <sys/types.h>

#include <string>

#include "base/descriptor.hpp"
#include "tools/hosts/data_directory.hpp"
#include "tools/service/drain.hpp"

namespace clf {

// A service that jobs started drains and stops when the last of them ends. A forked watchdog does
// that, so it also happens after SIGKILL. Construct it before any thread, and after
// defer_signals().
class JobService {
 public:
  // A `temporary` directory is deleted at the end, with the service's data.
  JobService(const DataDirectory& directory, bool temporary, StartOptions options);
  // Returns when all is cleaned up, unless a drain was interrupted.
  ~JobService();

  void start();
  // Restarts the daemons that have died since start(), and returns whether it has. Only reports a
  // failure, since the work at hand may not need them.
  bool restart_daemons() const;
  // Finishes what earlier jobs have left in the drain queue, unless one of them is still running.
  // Throws if files remain, since the job would take their placeholders for its checkpoints.
  void drain_earlier_jobs();
  // For after the job: as finish_drains().
  Drained drain();
  // The watchdog waits for every process that keeps this descriptor open.
  int lifeline() const { return to_watchdog_.get(); }
  uint64_t id() const { return id_; }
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
  // What the watchdog has to know.
  struct Progress {
    bool holds_results = false;
    bool drain_failed = false;  // And has been reported.
  };

  void tell_watchdog() const;
  Drained drain_queue();
  void start_daemons(const ControlFile& control) const;
  // Returns whether the directory is to be removed.
  bool clean_up(const ControlFile& control, Progress progress) const;
  [[noreturn]] void run_watchdog(const Descriptor& from_parent) const;

  const DataDirectory& directory_;
  bool temporary_;
  uint64_t id_;
  std::optional<ControlFile> control_;
  StartOptions options_;
  Descriptor to_watchdog_;
  pid_t watchdog_ = 0;
  Progress progress_;
  bool awaits_watchdog_ = true;
};

}  // namespace clf

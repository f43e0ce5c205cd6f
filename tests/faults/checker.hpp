// Checks the results of calls against the models, and decides which failures the faults excuse.
#pragma once

#include <map>
#include <span>

#include "tests/faults/file_model.hpp"
#include "tests/faults/name_model.hpp"

namespace clf::faults {

// What the faults have done.
struct Damage {
  // During the step.
  int manager_power_cuts = 0;
  std::set<int> server_power_cuts;
  // Since the last audit.
  bool daemon_killed = false;
  bool disk_error = false;
  bool link_cut = false;
  // In the run.
  bool any_kill = false;
  bool failed_sync = false;
  bool manager_rebooted = false;
  std::array<uint64_t, max_io_servers> boots{1, 1, 1};
};

// Every method throws Violation.
class Checker {
 public:
  explicit Checker(const Setup& setup) : setup_(setup) {}

  // Calls that have overlapped in time, one of each client at most.
  void step(std::span<const Exchange> exchanges, const Damage& damage);
  // All names, and an inspection of each file, when nothing is under way any more.
  void audit(const NameTree& names, std::span<const Result> inspections);

 private:
  // The steps of one pointer are different powers of 4, so its value lists those that were made.
  struct Pointer {
    int64_t asked = 0;
    int64_t made = 0;
    int64_t never_made = 0;
    std::map<int, int64_t> failed_by;
  };

  void step_files(std::span<const Exchange> exchanges, const Damage& damage);
  void note_write(const Exchange& write);
  bool may_have_lost_writes(const Handle& handle) const;
  void step_pointers(std::span<const Exchange> exchanges);
  bool excused(const Exchange& failed, const Damage& damage) const;

  Setup setup_;
  NameModel names_;
  std::map<int, FileModel> files_;
  std::map<uint64_t, Pointer> pointers_;
  std::array<uint64_t, max_io_servers> boots_before_{1, 1, 1};
  // By a file's id, the boots of each server in which it has acknowledged writes.
  std::map<uint64_t, std::array<std::set<uint64_t>, max_io_servers>> written_in_;
  bool relayout_tried_ = false;
};

}  // namespace clf::faults

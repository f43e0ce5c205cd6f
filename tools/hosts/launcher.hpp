// Runs a helper on each of some hosts, in one launcher step: a step of the service's Slurm job, or
// else one run of mpiexec.
#pragma once

#include <chrono>
#include <list>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tools/hosts/placement.hpp"
#include "tools/hosts/report.hpp"
#include "tools/hosts/slurm.hpp"
#include "tools/hosts/step_file.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/process/subprocess.hpp"

namespace clf {

// How long a helper has for a request. The timeouts on the host itself are shorter, so that its
// report can name the daemon at fault.
std::chrono::seconds report_timeout(HostAction action);

// What all steps for one service have in common.
class Launcher {
 public:
  // Outside Slurm it takes `mpiexec`, or else the default one.
  Launcher(const DataDirectory& directory, const Placement& placement,
           const std::optional<Mpiexec>& mpiexec);

  const DataDirectory& directory() const { return directory_; }

 private:
  friend class LauncherStep;

  DataDirectory directory_;
  Storage storage_;
  std::optional<JobSteps> slurm_;
  Mpiexec mpiexec_;
};

// Destroying it ends the launcher, unless that holds daemons.
class LauncherStep {
 public:
  // `arguments` tell the helpers their requests. `may_start` says whether one may be a start.
  LauncherStep(const Launcher& launcher, const std::vector<std::string>& hosts,
               const std::vector<std::string>& arguments, bool may_start);
  ~LauncherStep();

  // Takes in what the launcher has printed. Returns whether more can come.
  bool poll();
  const ReportReader& reports() const { return reports_; }
  // The label of the host's helper. Empty for a host that is not in the step.
  std::string label_of(const std::string& host) const;
  // Why a helper has given no report.
  std::string missing_report_cause(const std::string& host) const;

  // Slurm ends the processes of a step with the step, so one that has started daemons must stay.
  void set_has_daemons(bool value) { has_daemons_ = value; }
  // Gives the launcher a moment to end by itself, unless it stays.
  void await_exit();

 private:
  bool stays() const { return may_stay_ && has_daemons_; }
  std::vector<std::string> launch_words(const Launcher& launcher,
                                        const std::vector<std::string>& hosts);

  std::string launcher_name_;
  bool may_stay_;
  bool has_daemons_ = false;
  bool ended_ = false;
  std::optional<std::chrono::steady_clock::time_point> childless_since_;
  std::map<std::string, std::string> labels_;  // By host.
  std::list<StepFile> host_lists_;
  std::optional<Subprocess> process_;
  ReportReader reports_;
};

}  // namespace clf

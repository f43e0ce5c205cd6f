// Sends one command's requests to the hosts of a service. However many hosts and rounds there are,
// that takes one launcher step, and more only for the hosts that this step does not reach.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tools/hosts/common_step.hpp"
#include "tools/hosts/launcher.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/hosts/request.hpp"
#include "tools/process/mpiexec.hpp"

namespace clf {

class HostSession {
 public:
  // Outside Slurm it needs `mpiexec`, or else the default one.
  HostSession(DataDirectory directory, Placement placement, std::optional<Mpiexec> mpiexec);

  // Carries out `action` on `daemons`, each on its host. A host that fails keeps no other from its
  // work, and the error names it and the cause. A signal interrupts only `examine` and `start`.
  // The first call launches the step, so it should name a daemon on each host that later ones do.
  DaemonStates execute(HostAction action, const Daemons& daemons);

  // Throws unless the launcher reaches each of the `hosts`, and each sees the directory.
  void check(const Hosts& hosts);

 private:
  // These take requests of one action.
  DaemonStates send(const std::vector<HostRequest>& requests);
  void launch(const std::vector<HostRequest>& requests);
  // Whether only the steps that hold the daemons can still stop them.
  bool needs_request_files(HostAction action) const;
  void stop_by_request_files(const std::vector<HostRequest>& requests, HostReports& reports) const;

  DataDirectory directory_;
  Placement placement_;
  std::optional<Mpiexec> mpiexec_;
  std::optional<Launcher> launcher_;
  std::optional<CommonStep> common_step_;
};

}  // namespace clf

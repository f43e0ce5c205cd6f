// Sends requests to the hosts of a service. mpiexec or srun runs `clf --on-host` on each, which
// executes its request and reports on its standard output. It reads the key from the directory.
#pragma once

#include "tools/hosts/placement.hpp"
#include "tools/hosts/request.hpp"
#include "tools/process/mpiexec.hpp"
#include "tools/terminal/command_line.hpp"

namespace clf {

// Carries out `action` on `daemons`, each on its host. A host that fails keeps no other from its
// work, and the error names it and the cause. A signal interrupts only `examine` and `start`.
// Outside Slurm it needs `mpiexec`, or else the default one.
DaemonStates on_hosts(const DataDirectory& directory, const Placement& placement,
                      const std::optional<Mpiexec>& mpiexec, HostAction action,
                      const Daemons& daemons);

// Throws unless mpiexec reaches each of the `hosts`, and each sees the directory.
void check_hosts(const DataDirectory& directory, const Mpiexec& mpiexec, const Hosts& hosts);

// `clf --on-host`, the far end of these calls. It is not for users, so --help does not list it.
Command on_host_command();

}  // namespace clf

// Stops daemons in a Slurm job that is being ended, when Slurm refuses new steps. The order goes
// through a file in the service's directory, to a step that is on the host already.
#pragma once

#include <string>
#include <vector>

#include "tools/hosts/request.hpp"

namespace clf {

// For `stop` and `discard`. Returns the hosts that have carried their order out in time.
std::vector<std::string> send_late_orders(const DataDirectory& directory,
                                          const std::vector<HostOrder>& orders);

// Carries out the order for `host`, if there is one that no other step has taken.
void obey_late_order(const DataDirectory& directory, const Storage& storage,
                     const std::string& host);

}  // namespace clf

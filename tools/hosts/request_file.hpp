// Stops daemons in a Slurm job that is being ended, when Slurm refuses new steps. The request goes
// through a file in the service's directory, to a step that is on the host already.
#pragma once

#include <string>
#include <vector>

#include "tools/hosts/request.hpp"

namespace clf {

// For `stop` and `discard`. Returns the hosts that have executed their request in time.
std::vector<std::string> send_request_files(const DataDirectory& directory,
                                            const std::vector<HostRequest>& requests);

// Executes the request for `host`, if there is one that no other step has taken.
void serve_request_file(const DataDirectory& directory, const Storage& storage,
                        const std::string& host);

}  // namespace clf

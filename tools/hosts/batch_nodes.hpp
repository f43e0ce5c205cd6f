// The nodes of a PBS or LSF job. Daemons reach them through mpiexec, like the hosts of a host file.
#pragma once

#include "tools/hosts/host_file.hpp"

namespace clf {

// Empty outside such a job. An error names the variable that holds the bad list.
Hosts read_batch_nodes();

// Whether the list has one node, and this process is on it.
bool is_only_this_host(const Hosts& nodes);

}  // namespace clf

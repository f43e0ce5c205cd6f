// Gives each request a launcher step of its own, for the hosts that a CommonStep does not reach.
// With many hosts a launcher may give up on all for the fault of one, and mixes their messages.
// Here a failure has one cause. The request is on the command line, so it needs no file.
#pragma once

#include <vector>

#include "tools/hosts/launcher.hpp"

namespace clf {

// Returns a report for every request's host. A signal interrupts all but a stop.
HostReports send_in_separate_steps(const Launcher& launcher,
                                   const std::vector<HostRequest>& requests);

}  // namespace clf

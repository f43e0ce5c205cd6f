// The helper, `clf --on-host`, which a launcher runs on each host. It executes requests from a
// RequestLog, or one from its command line, and reports on its standard output.
#pragma once

#include "tools/terminal/command_line.hpp"

namespace clf {

// It is not for users, so --help does not list it.
Command on_host_command();

}  // namespace clf

// The daemon's log, which clients can neither forge nor flood.
#pragma once

#include "storage_service/config/config.hpp"

namespace clf {

// Sends spdlog's messages to the standard error, each as one line of printable ASCII and of bounded
// length. Past a number of lines a minute at one level, the rest are only counted.
void start_log();
void set_log_level(LogLevel level);

}  // namespace clf

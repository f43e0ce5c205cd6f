// The daemon's log, which clients can neither forge nor flood.
#pragma once

namespace clf {

// Sends spdlog's messages to the standard error, each as one line of printable ASCII and of bounded
// length. Past a number of lines a minute at one level, the rest are only counted.
void start_log();

}  // namespace clf

// Brings the daemons of one directory up and down.
#pragma once

#include "tools/service/plan.hpp"

namespace clf {

// Starts the daemons that are not running, and returns when all answer: whether there were any.
// After a failure none of those is left, and the settings are as before. Needs a
// ControlFile::Turn.
bool start_service(const DataDirectory& directory, const StartOptions& options);

enum class Data { keep, discard };

// Returns when the daemons have ended, and whether any was running. Needs a ControlFile::Turn.
bool stop_service(const DataDirectory& directory, Data data);

}  // namespace clf

// Brings the daemons of one directory up and down.
#pragma once

#include "tools/service/plan.hpp"

namespace clf {

// Starts the daemons that are not running, waits until all answer, and returns whether it started
// any. A failure stops those again and restores the settings. Needs ControlLock::daemons.
bool start_service(const DataDirectory& directory, const StartOptions& options);

enum class StoredData { keep, discard };

// Waits until the daemons have ended, and returns whether any ran. Needs ControlLock::daemons.
bool stop_service(const DataDirectory& directory, StoredData data,
                  const std::optional<Mpiexec>& mpiexec = std::nullopt);

}  // namespace clf

// Brings a service's buffered files to their paths, for the commands that must not end before that.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "storage_service/protocol/drain_requests.hpp"
#include "tools/service/service.hpp"

namespace clf {

// By the PendingMark, and so also while no daemon runs.
bool may_have_pending(const DataDirectory& directory);

// Such as "/a/b (1.0 GiB, draining)" or "rename /a/b to /a/c", with the error if there is one.
std::string describe(const PendingEntry& entry);

// All but the first have been reported.
enum class Drained {
  all,
  with_losses,  // The queue is done, but has had to give something up.
  failed,
  interrupted,  // SIGINT or SIGQUIT has ended the wait, and the daemons go on.
};
inline bool is_queue_done(Drained drained) {
  return drained == Drained::all || drained == Drained::with_losses;
}

// Starts the daemons that are down. If none runs, they are a job's and so serve every path, as the
// pending files may need. Needs ControlLock::daemons.
void start_for_drain(const DataDirectory& directory, const ControlFile& control,
                     StartOptions options);

// Waits for what is queued now, and shows the progress of a long wait. Calls `start_daemons`
// whenever one is down. A failure is reported with the files and the command that tries again.
Drained finish_drains(const DataDirectory& directory, const std::function<void()>& start_daemons);

struct DrainedStop {
  Drained drained = Drained::all;
  bool ran = false;  // Whether it has ended any daemon.
};
// Drains until the queue is empty, and then is stop_service(). After a failure the daemons are
// stopped too, but nothing is discarded. Needs ControlLock::daemons.
DrainedStop drain_and_stop(const DataDirectory& directory, const ControlFile& control,
                           StoredData data, const StartOptions& options);

}  // namespace clf

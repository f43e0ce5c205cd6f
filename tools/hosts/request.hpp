// The work that only a daemon's own host can do: see its folder and its lock, start it and end it.
#pragma once

#include <string>
#include <vector>

#include "tools/hosts/data_directory.hpp"
#include "tools/process/subprocess.hpp"

namespace clf {

enum class HostAction {
  examine,
  start,
  stop,
  discard,  // Stops the daemons and deletes their data.
};

inline bool is_stop(HostAction action) {
  return action == HostAction::stop || action == HostAction::discard;
}

struct HostRequest {
  HostAction action = HostAction::examine;
  Daemons daemons;
  std::string host;  // This host's name in the placement. Empty if the service has no other.
  Lifetime lifetime = Lifetime::independent;
};

// The action's name and the daemons' folders.
std::vector<std::string> request_words(const HostRequest& request);
HostRequest parse_request(const std::string& host, const std::vector<std::string>& words);

// The state of a request's daemons before it was executed.
struct DaemonStates {
  Daemons with_folder;
  Daemons running;
  Daemons in_memory;  // After a start: the I/O servers whose storage is not on a disk.
};

// A start that fails ends the daemons that it began. In another service's storage there is nothing
// to stop or discard, and the other actions fail.
DaemonStates execute_request(const DataDirectory& directory, const Storage& storage,
                             const HostRequest& request);

}  // namespace clf

// Asks the daemons of a service whether they are up, and adds up their disk space.
#pragma once

#include <chrono>
#include <set>
#include <string>
#include <vector>

#include "storage_service/protocol/records.hpp"

namespace clf {

// For questions that a sound daemon answers at once. Whoever asks wants to hear of one that hangs.
inline constexpr std::chrono::seconds survey_timeout{10};

// The metadata manager, the I/O servers and the cache managers, also when the first does not
// answer.
std::vector<DaemonStatus> survey(const std::string& config_path);
// "I/O server 1 is down: cause".
std::string describe_failure(const DaemonStatus& daemon);

// Of the servers that answered. Those that share a file system count once.
inline ServerSpace sum_of(const std::vector<ServerSpace>& servers) {
  ServerSpace sum{};
  std::set<uint64_t> devices;
  for (const ServerSpace& server : servers) {
    if (!server.error.empty() || !devices.insert(server.device).second) continue;
    sum.total += server.total;
    sum.available += server.available;
  }
  return sum;
}

}  // namespace clf

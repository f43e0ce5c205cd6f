// Asks the daemons of a service whether they are up, and adds up their disk space.
#pragma once

#include <chrono>
#include <set>
#include <string>
#include <vector>

#include "storage_service/protocol/records.hpp"

namespace clf {

// For queries that a healthy daemon answers at once. It is short, so that a hang is reported.
inline constexpr std::chrono::seconds query_timeout{10};

// Lists the metadata manager, the I/O servers and the cache managers, even if the first is down.
std::vector<DaemonStatus> query_daemons(const std::string& config_path);
// "I/O server 1 is down: cause".
std::string describe_failure(const DaemonStatus& daemon);

// The total of the servers that answered. Those that share a file system count once.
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

// The disk space of a whole service, as `clf df` and the mount report it.
#pragma once

#include <set>
#include <vector>

#include "storage_service/protocol/records.hpp"

namespace clf {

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

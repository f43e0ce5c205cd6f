// Brings the daemons of one directory up and down, and asks them how they are.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "rdma_transport/transport.hpp"
#include "storage_service/protocol/records.hpp"
#include "tools/data_directory.hpp"

namespace clf {

// What is unset stays as the directory has it.
struct StartOptions {
  std::optional<int> servers;
  std::optional<Transport> transport;
  std::optional<int> cache_managers;
  std::optional<int64_t> cache_memory;
};

enum class Started { nothing, missing_daemons, everything };

// Starts the daemons that are not running, and returns when all answer. After a failure none of
// those it started is left, and the settings are as before. Needs a ControlFile::Turn.
Started start_service(const DataDirectory& directory, const StartOptions& options);

// Returns when the daemons have ended, and whether any was running. Needs a ControlFile::Turn.
bool stop_service(const DataDirectory& directory);

// The metadata manager, the I/O servers and the cache managers, also when the first does not
// answer.
std::vector<DaemonStatus> survey(const std::string& config_path);
// "I/O server 1 is down: cause".
std::string describe_failure(const DaemonStatus& daemon);

}  // namespace clf

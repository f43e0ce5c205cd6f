// Brings the daemons of one directory up and down, and asks them how they are.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "storage_service/config/config.hpp"
#include "storage_service/protocol/records.hpp"
#include "tools/hosts/data_directory.hpp"
#include "tools/hosts/slurm.hpp"

namespace clf {

// What is unset stays as the directory has it.
struct StartOptions {
  std::optional<int> servers;
  std::optional<Transport> transport;
  std::optional<int> cache_managers;
  std::optional<int64_t> cache_memory;
  std::optional<std::string> interface;
  std::optional<LogLevel> log_level;
  std::optional<std::string> storage;
  Hosts hosts;  // From a host file.
  std::optional<Allocation> allocation;
  // A job's hosts are for its ranks, and need not include those of an existing service.
  bool for_job = false;
  // Called before the first daemon starts, if none is running.
  std::function<void()> on_start_from_rest;

  // The host file's or else the allocation's. Empty for this host alone.
  Hosts offered_hosts() const;
};

// Starts the daemons that are not running, and returns when all answer: whether there were any.
// After a failure none of those is left, and the settings are as before. Needs a
// ControlFile::Turn.
bool start_service(const DataDirectory& directory, const StartOptions& options);

enum class Data { keep, discard };

// Returns when the daemons have ended, and whether any was running. Needs a ControlFile::Turn.
bool stop_service(const DataDirectory& directory, Data data);

// For questions that a sound daemon answers at once. Whoever asks wants to hear of one that hangs.
inline constexpr std::chrono::seconds survey_timeout{10};

// The metadata manager, the I/O servers and the cache managers, also when the first does not
// answer.
std::vector<DaemonStatus> survey(const std::string& config_path);
// "I/O server 1 is down: cause".
std::string describe_failure(const DaemonStatus& daemon);

}  // namespace clf

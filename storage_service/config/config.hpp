// An instance's settings: DIR/clf.conf, and the key in DIR/clf.key beside it.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "rdma_transport/key.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

inline constexpr int max_servers = 4096;

// Starts the names of the files in which `clf run` keeps one job's settings, beside clf.conf.
inline constexpr std::string_view job_file_prefix = "job-";

enum class LogLevel { error, warning, info, debug };

struct Config {
  // The metadata manager's "host:port", which it writes itself. Empty before the first start.
  std::string manager;
  int servers = 2;
  // What clients use unless they choose for themselves.
  Transport transport = Transport::automatic;
  // How long a call waits for a daemon that makes no progress.
  std::chrono::seconds timeout{300};
  // How long a call tries again when a daemon has gone.
  std::chrono::seconds reconnect{30};
  TransportSettings transport_settings;
  int cache_managers = 0;
  // The bytes that each cache manager may hold.
  int64_t cache_memory = int64_t{256} << 20;
  // Where daemons listen, as in interface.hpp. Empty leaves that to whoever starts them.
  std::string interface;
  LogLevel log_level = LogLevel::info;
  // The absolute directories whose real files the I/O servers may open for clients.
  std::vector<std::string> served;
};

// The values of the keys cache_managers, cache_memory and log_level. Errors are as in text.hpp.
int parse_cache_managers(std::string_view text);
int64_t parse_cache_memory(std::string_view text);
LogLevel parse_log_level(std::string_view text);

// DIR/clf.conf.
std::string config_path_in(const std::string& data_directory);

// A missing file throws Code::unreachable, since it means that there is no service.
Config read_config(const std::string& config_path);
// A missing or damaged key throws Code::access_denied. No error quotes the key.
Key read_key(const std::string& config_path);

// Creates the file, or changes only the values that differ, so that a user's comments stay. It is
// as atomic and durable as write_whole_file. Callers must exclude each other.
void write_config(const std::string& config_path, const Config& config);
// Sets `manager` there, and in the configurations of running jobs beside it.
void publish_manager(const std::string& config_path, const std::string& address);
// Generates the key unless its file exists, and leaves that file readable by its owner alone.
void ensure_key(const std::string& config_path);

// The value of CLF_CONFIG. If that is unset, throws Code::unreachable and says how to set it.
std::string config_path_from_environment();

}  // namespace clf

// The forms in which `clf status` shows a service.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tools/hosts/placement.hpp"
#include "tools/service/service.hpp"

namespace clf {

// The daemons at one moment.
struct Sample {
  explicit Sample(const std::string& config_path);

  // Empty unless the service has a list of hosts.
  std::string host_of(const DaemonStatus& daemon) const;

  DataDirectory directory;
  Placement placement;
  std::vector<DaemonStatus> daemons;
  std::chrono::steady_clock::time_point time;
};

// Lines up the cells, of which the first `text_columns` go to the left and the rest to the right.
std::string format_table(const std::vector<std::vector<std::string>>& rows, size_t text_columns);

// In the text format of Prometheus, version 0.0.4.
void print_metrics(const Sample& sample);

// Prints each daemon's rates after every `interval`: `count` times, or without end.
void watch(const std::string& config_path, std::chrono::seconds interval,
           std::optional<int64_t> count);

}  // namespace clf

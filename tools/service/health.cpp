#include "tools/service/health.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/error.hpp"
#include "storage_service/client/client.hpp"
#include "tools/hosts/placement.hpp"

namespace clf {
namespace {

constexpr auto not_running = "it is not running";

std::vector<DaemonStatus> without_manager(const Config& config, const Error& error) {
  constexpr auto cause = "it cannot be reached without the metadata manager";
  std::vector<DaemonStatus> daemons{
      {.role = "metadata", .address = config.manager, .error = error.what()}};
  for (int i = 0; i < config.servers; ++i)
    daemons.push_back({.role = "io", .index = i, .error = cause});
  for (int i = 0; i < config.cache_managers; ++i)
    daemons.push_back({.role = "cache", .index = i, .error = cause});
  return daemons;
}

}  // namespace

std::vector<DaemonStatus> query_daemons(const std::string& config_path) {
  const Config config = read_config(config_path);
  const DataDirectory directory(std::filesystem::absolute(config_path).parent_path());
  const Placement placement = read_placement(directory).value_or(Placement());
  const Storage storage = placement.storage_in(directory);
  const bool local = placement.hosts.empty();
  const auto stopped = [&](const DaemonName& daemon) {
    if (!local) return placement.state == Placement::State::stopped;
    return std::filesystem::exists(storage.folder_path(daemon)) && !storage.pid_of(daemon);
  };
  std::vector<DaemonStatus> daemons;
  try {
    // A stopped manager is not contacted, since another program may have its port by now.
    if (stopped(DaemonName::manager())) throw Error(Code::unreachable, not_running);
    daemons = Client(config_path, query_timeout).status();
  } catch (const Error& error) {
    daemons = without_manager(config, error);
  }
  for (DaemonStatus& status : daemons) {
    if (status.error.empty()) continue;
    const DaemonName daemon{status.role, status.index};
    if (stopped(daemon)) status.error = not_running;
    if (local) {
      status.pid = std::max(0, storage.pid_of(daemon).value_or(0));
    } else {
      status.error += fmt::format(" (on {})", placement.host_of(daemon));
    }
  }
  return daemons;
}

std::string describe_failure(const DaemonStatus& daemon) {
  return fmt::format("{} is down: {}", DaemonName{daemon.role, daemon.index}.title(), daemon.error);
}

}  // namespace clf

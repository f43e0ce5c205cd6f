#include "tools/service/plan.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <set>

#include "base/error.hpp"
#include "base/ids.hpp"
#include "base/text.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/batch_nodes.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

Error conflict(const std::string& cause) {
  return {Code::invalid_argument, cause};
}

struct ServerRequest {
  int count;
  std::string_view source;
};

std::optional<ServerRequest> requested_servers(const std::string& config_path,
                                               const StartOptions& options) {
  if (const std::optional<int> stated = stated_servers(options.hosts); stated > 0) {
    if (options.servers.value_or(*stated) == *stated)
      return ServerRequest{*stated, "the host file"};
    throw conflict(fmt::format("--servers asks for {} I/O servers, but the host file for {}",
                               *options.servers, *stated));
  }
  if (options.servers) return ServerRequest{*options.servers, "--servers"};
  if (!std::filesystem::exists(config_path) ||
      std::ranges::count(read_settings(config_path), "servers", &Setting::key) == 0) {
    return std::nullopt;
  }
  return ServerRequest{read_config(config_path).servers, "clf.conf"};
}

// For a host file that places no server itself: the hosts that servers=0 does not exclude.
std::vector<Host*> hosts_for_servers(Hosts& hosts) {
  std::vector<Host*> open;
  for (Host& host : hosts) {
    if (!host.servers) open.push_back(&host);
  }
  if (open.empty()) throw conflict("every host has servers=0, so no I/O server can run");
  return open;
}

int default_servers(const StartOptions& options) {
  Hosts hosts = options.offered_hosts();
  if (hosts.empty()) return Config().servers;
  return std::min(static_cast<int>(hosts_for_servers(hosts).size()), max_servers);
}

void require_same_hosts(const DataDirectory& directory, const Placement& recorded,
                        const StartOptions& options) {
  if (options.hosts.empty() || (options.for_job && stated_servers(options.hosts) <= 0)) return;
  if (recorded.hosts.empty()) {
    throw conflict(directory.path() +
                   " holds a service that was made without --hosts; use a new directory");
  }
  for (const Host& host : recorded.hosts) {
    const Host* offered = find_host(options.hosts, host.name);
    const int servers = host.servers.value_or(0);
    const bool counted = stated_servers(options.hosts) > 0;
    if (servers == 0 || (offered && offered->servers.value_or(counted ? 0 : servers) == servers)) {
      continue;
    }
    throw conflict(
        fmt::format("{0} holds data of this service, which cannot move; the host file needs \"{0} "
                    "servers={1}\", or leave --hosts out",
                    host.name, servers));
  }
}

std::string cache_settings(int managers, int64_t memory) {
  return fmt::format("cache_managers = {} and cache_memory = {}", managers, format_size(memory));
}

}  // namespace

Hosts StartOptions::offered_hosts() const {
  if (!batch_nodes.empty()) return is_only_this_host(batch_nodes) ? Hosts() : batch_nodes;
  if (!allocation) return hosts;
  if (!hosts.empty()) return within(*allocation, hosts);
  return allocation->only_this_host ? Hosts() : allocation->nodes;
}

std::string parse_served_directory(const std::string& text) {
  std::error_code failure;
  std::string path = std::filesystem::canonical(text, failure);
  if (failure) throw system_error(fmt::format("cannot serve {:?}", text), failure.value());
  if (!std::filesystem::is_directory(path))
    throw system_error(fmt::format("cannot serve {:?}", text), ENOTDIR);
  if (path.find(':') != std::string::npos) {
    throw conflict(fmt::format(
        "cannot serve {:?}, since clf.conf has colons between directories; serve one above it",
        path));
  }
  return parse_storage(path);
}

Config plan_config(const DataDirectory& directory, const std::optional<Placement>& recorded,
                   const StartOptions& options) {
  const std::string path = directory.config_path();
  Config config = std::filesystem::exists(path) ? read_config(path) : Config();
  config.transport = options.transport.value_or(config.transport);
  config.cache_managers = options.cache_managers.value_or(config.cache_managers);
  config.cache_memory = options.cache_memory.value_or(config.cache_memory);
  config.interface = options.interface.value_or(config.interface);
  config.log_level = options.log_level.value_or(config.log_level);
  config.served = options.served.value_or(config.served);
  const std::optional<ServerRequest> requested = requested_servers(path, options);
  if (!recorded) {
    config.servers = requested ? requested->count : default_servers(options);
    return config;
  }
  config.servers = recorded->servers;
  if (requested && requested->count != config.servers) {
    throw conflict(
        fmt::format("{0} holds the data of {1} I/O server{2}, but {3} asks for {4}; the number "
                    "cannot change, so use --servers {1} or a new directory",
                    directory.path(), config.servers, config.servers == 1 ? "" : "s",
                    requested->source, requested->count));
  }
  const std::string storage = recorded->storage_in(directory).path();
  if (options.storage.value_or(storage) != storage) {
    throw conflict(fmt::format("the data of this service is in {}; leave --storage out", storage));
  }
  require_same_hosts(directory, *recorded, options);
  return config;
}

std::string new_local_storage() {
  return parse_storage(fmt::format("{}/clf-{:016x}", temporary_root(), random_id()));
}

Placement first_placement(const Config& config, const StartOptions& options) {
  Placement placement{.servers = config.servers,
                      .cache_managers = config.cache_managers,
                      .cache_memory = config.cache_memory,
                      .hosts = options.offered_hosts(),
                      .storage = options.storage.value_or("")};
  if (placement.hosts.empty()) return placement;
  if (options.allocation) placement.slurm_job = options.allocation->job;
  if (!options.storage) placement.storage = new_local_storage();
  if (stated_servers(placement.hosts) > 0) return placement;
  const std::vector<Host*> open = hosts_for_servers(placement.hosts);
  for (int i = 0; i < config.servers; ++i) {
    std::optional<int>& servers = open[i % open.size()]->servers;
    servers = servers.value_or(0) + 1;
  }
  return placement;
}

bool is_known_stopped(const Placement& placement) {
  return placement.state == Placement::State::stopped ||
         (!placement.slurm_job.empty() && !is_job_alive(placement.slurm_job));
}

Placement next_placement(const Placement& recorded, const StartOptions& options) {
  if (recorded.hosts.empty() || !is_known_stopped(recorded)) return recorded;
  Placement placement = recorded;
  if (options.allocation) {
    placement.slurm_job = options.allocation->job;
  } else if (!recorded.slurm_job.empty() && !is_job_alive(recorded.slurm_job)) {
    placement.slurm_job.clear();
  }
  const Hosts offered = options.offered_hosts();
  if (offered.empty() && !options.allocation) return placement;

  std::erase_if(placement.hosts, [](const Host& host) { return host.servers.value_or(0) == 0; });
  std::vector<std::string> names;
  for (const Host& host : placement.hosts) names.push_back(host.name);
  for (Host& host : placement.hosts) {
    const Host* now = find_host(offered, host.name);
    if (now != nullptr) host.slots = now->slots;
    if (!options.allocation) continue;
    const Host* node = find_host(options.allocation->nodes, host.name);
    if (node == nullptr) {
      throw conflict(
          fmt::format("{} holds data of this service but is not a node of Slurm job {}; ask for "
                      "--nodelist={}, or use a new directory",
                      host.name, options.allocation->job, fmt::join(names, ",")));
    }
    host.name = node->name;
  }
  for (const Host& host : offered) {
    if (is_loopback(host.name) != is_loopback(placement.hosts.front().name)) continue;
    if (!find_host(placement.hosts, host.name)) placement.hosts.push_back({host.name, host.slots});
  }
  return placement;
}

void require_same_cache(const DataDirectory& directory, const Placement& running,
                        const Config& config) {
  const std::string now = cache_settings(running.cache_managers, running.cache_memory);
  const std::string wanted = cache_settings(config.cache_managers, config.cache_memory);
  if (now == wanted) return;
  throw Error(Code::busy, fmt::format("daemons are running with {}, which cannot change to {} "
                                      "until they stop; use `clf stop --data {}` first",
                                      now, wanted, directory.path()));
}

void require_same_served(const DataDirectory& directory, const Config& config) {
  const std::vector<std::string> now = read_config(directory.config_path()).served;
  if (std::set(now.begin(), now.end()) == std::set(config.served.begin(), config.served.end()))
    return;
  throw Error(Code::busy,
              fmt::format("daemons are running that serve {}, which cannot change until they "
                          "stop; use `clf stop --data {}` first",
                          now.empty() ? "no directory" : fmt::to_string(fmt::join(now, ", ")),
                          directory.path()));
}

}  // namespace clf

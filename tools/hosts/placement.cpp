#include "tools/hosts/placement.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/text.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/config.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view format_version = "1";
constexpr auto state_names = std::to_array<std::string_view>({"unfinished", "started", "stopped"});

std::string record_path(const DataDirectory& directory) {
  return fs::path(directory.path()) / "clf.placement";
}

// Servers go to the hosts round-robin, so that a file with few subfiles still gets many hosts.
std::string server_host(const Hosts& hosts, int index) {
  for (int round = 0; round < max_servers; ++round) {
    for (const Host& host : hosts) {
      if (host.servers > round && index-- == 0) return host.name;
    }
  }
  return {};
}

// A cache manager is of most use where it does not share a link with a server.
std::string cache_host(const Hosts& hosts, int index) {
  std::vector<const Host*> free;
  for (const Host& host : hosts) {
    if (host.servers.value_or(0) == 0) free.push_back(&host);
  }
  return free.empty() ? hosts[index % hosts.size()].name : free[index % free.size()]->name;
}

void apply_setting(const std::string& key, const std::string& value, Placement& placement) {
  if (key == "format") {
    if (value == format_version) return;
    throw Error(Code::unsupported,
                fmt::format("format {:?} is from another version of clf", value));
  }
  if (key == "state") {
    placement.state = static_cast<Placement::State>(parse_choice(value, state_names));
  } else if (key == "servers") {
    placement.servers = static_cast<int>(parse_integer(value, 1, max_servers));
  } else if (key == "cache_managers") {
    placement.cache_managers = parse_cache_managers(value);
  } else if (key == "cache_memory") {
    placement.cache_memory = parse_cache_memory(value);
  } else if (key == "storage") {
    placement.storage = parse_storage(value);
  } else if (key == "only_host") {
    placement.only_host = value;
  } else if (key == "slurm_job") {
    placement.slurm_job = value;
  } else if (key == "host") {
    placement.hosts.push_back(parse_host(value));
  } else {
    throw Error(Code::malformed, fmt::format("unknown key {:?}", key));
  }
}

std::optional<Placement> from_folders(const DataDirectory& directory) {
  const Storage storage(directory.path());
  Placement placement{.state = Placement::State::started, .cache_memory = Config().cache_memory};
  for (const DaemonName& daemon : storage.daemons_that_have_run()) {
    if (daemon.is_cache() && !storage.pid_of(daemon)) continue;
    int& count = daemon.is_cache() ? placement.cache_managers : placement.servers;
    count = std::max(count, std::min(daemon.index, max_servers - 1) + 1);
  }
  return placement.servers == 0 ? std::nullopt : std::optional(placement);
}

}  // namespace

Daemons Placement::daemons() const {
  Daemons all{DaemonName::manager()};
  for (int i = 0; i < servers; ++i) all.insert(DaemonName::server(i));
  for (int i = 0; i < cache_managers; ++i) all.insert(DaemonName::cache(i));
  return all;
}

std::string Placement::host_of(const DaemonName& daemon) const {
  if (hosts.empty()) return {};
  return daemon.is_cache() ? cache_host(hosts, daemon.index) : server_host(hosts, daemon.index);
}

Storage Placement::storage_in(const DataDirectory& directory) const {
  return Storage(storage.empty() ? directory.path() : storage);
}

std::string parse_storage(std::string_view text) {
  const fs::path normal = fs::absolute(text).lexically_normal();
  std::string path = normal.has_filename() ? normal : normal.parent_path();
  if (path.find_first_of("\r\n") != std::string::npos || trim(without_comment(path)) != path) {
    throw Error(
        Code::invalid_argument,
        fmt::format("{:?} has a line break, a # after a blank, or a blank at its end", text));
  }
  return path;
}

std::optional<Placement> read_placement(const DataDirectory& directory) {
  const std::string path = record_path(directory);
  if (!fs::exists(path)) return from_folders(directory);
  Placement placement;
  for (const Setting& setting : read_settings(path)) {
    with_context(fmt::format("{}:{}", path, setting.line),
                 [&] { apply_setting(setting.key, setting.value, placement); });
  }
  if (placement.servers == 0 ||
      (!placement.hosts.empty() && stated_servers(placement.hosts) != placement.servers)) {
    throw Error(Code::malformed, path + " is damaged: it does not say where each I/O server is");
  }
  return placement;
}

void write_placement(const DataDirectory& directory, const std::optional<Placement>& placement) {
  const std::string path = record_path(directory);
  if (!placement) {
    fs::remove(path);
    return;
  }
  std::string text = fmt::format(
      "# `clf start` keeps here where the daemons and their data are.\n"
      "format = {}\nstate = {}\nservers = {}\ncache_managers = {}\ncache_memory = {}\n",
      format_version, state_names.at(static_cast<size_t>(placement->state)), placement->servers,
      placement->cache_managers, format_size(placement->cache_memory));
  if (!placement->storage.empty()) text += fmt::format("storage = {}\n", placement->storage);
  if (!placement->only_host.empty()) text += fmt::format("only_host = {}\n", placement->only_host);
  if (!placement->slurm_job.empty()) text += fmt::format("slurm_job = {}\n", placement->slurm_job);
  for (const Host& host : placement->hosts) text += fmt::format("host = {}\n", to_string(host));
  if (fs::exists(path) && read_whole_file(path) == text) return;
  write_whole_file(path, text, IfExists::replace);
}

}  // namespace clf

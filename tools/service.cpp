#include "tools/service.hpp"

#include <fmt/format.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <deque>
#include <filesystem>

#include "falls_core/error.hpp"
#include "storage_service/client/client.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/config/text.hpp"
#include "storage_service/config/whole_file.hpp"
#include "tools/daemon_launch.hpp"
#include "tools/output.hpp"
#include "tools/waiting.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

constexpr auto ready_patience = 60s;
constexpr auto stop_patience = 30s;
// A daemon that was just killed holds its lock for a moment longer.
constexpr auto exit_patience = 2s;
// Each launch holds a descriptor until its daemon is ready.
constexpr size_t max_pending_launches = 256;

std::vector<DaemonName> running_daemons(const DataDirectory& directory) {
  std::vector<DaemonName> daemons = directory.daemons_with_folder();
  std::erase_if(daemons, [&](const DaemonName& daemon) { return !directory.pid_of(daemon); });
  return daemons;
}

// Those that join the metadata manager.
std::vector<DaemonName> members(const Config& config) {
  std::vector<DaemonName> daemons;
  daemons.reserve(config.servers + config.cache_managers);
  for (int i = 0; i < config.servers; ++i) daemons.push_back(DaemonName::server(i));
  for (int i = 0; i < config.cache_managers; ++i) daemons.push_back(DaemonName::cache(i));
  return daemons;
}

// Whether the process has ended; a zombie has no executable.
bool has_ended(pid_t pid) {
  return ::waitpid(pid, nullptr, WNOHANG) == pid ||
         ::access(fmt::format("/proc/{}/exe", pid).c_str(), F_OK) != 0;
}

// Returns the processes that got the signal.
std::vector<pid_t> send_signal(const DataDirectory& directory,
                               const std::vector<DaemonName>& daemons, int number) {
  std::vector<pid_t> pids;
  for (const DaemonName& daemon : daemons) {
    const std::optional<pid_t> pid = directory.pid_of(daemon);
    if (!pid) continue;
    const std::string action = "cannot stop " + daemon.title();
    if (*pid <= 0)
      throw Error(Code::unsupported, action + ": it runs on another host or in another container");
    if (::kill(*pid, number) != 0 && errno != ESRCH) throw system_error(action, errno);
    ::kill(*pid, SIGCONT);
    pids.push_back(*pid);
  }
  return pids;
}

void end_daemons(const DataDirectory& directory, std::vector<DaemonName> daemons) {
  const auto all_unlocked = [&] {
    std::erase_if(daemons, [&](const DaemonName& daemon) { return !directory.pid_of(daemon); });
    return daemons.empty();
  };
  const std::vector<pid_t> pids = send_signal(directory, daemons, SIGTERM);
  if (!wait_until(all_unlocked, stop_patience)) {
    for (const DaemonName& daemon : daemons) report(daemon.title() + " did not stop; killing it");
    send_signal(directory, daemons, SIGKILL);
    if (!wait_until(all_unlocked, stop_patience)) {
      throw Error(Code::timed_out, daemons.front().title() + " does not end; its disk may hang");
    }
  }
  wait_until([&] { return std::ranges::all_of(pids, has_ended); }, exit_patience);
}

// The number of I/O servers whose data is there, or 0 in a new directory. A daemon that found its
// folder missing would start empty, and files would read as zeros.
int stored_servers(const DataDirectory& directory) {
  const std::vector<DaemonName> stored = directory.stored_daemons();
  if (stored.empty()) return 0;
  const int servers = std::max(1, static_cast<int>(stored.size()) - 1);
  for (int index = -1; index < servers; ++index) {
    const DaemonName daemon = index < 0 ? DaemonName::manager() : DaemonName::server(index);
    if (std::binary_search(stored.begin(), stored.end(), daemon)) continue;
    throw Error(Code::not_found,
                fmt::format("the data of {} is missing; restore {}, or use a new directory",
                            daemon.title(), directory.folder_path(daemon)));
  }
  return servers;
}

Config choose_config(const DataDirectory& directory, const std::optional<Config>& previous,
                     const StartOptions& options) {
  const int stored = stored_servers(directory);
  Config config = previous.value_or(Config());
  if (!previous && stored > 0) config.servers = stored;
  config.servers = options.servers.value_or(config.servers);
  config.transport = options.transport.value_or(config.transport);
  config.cache_managers = options.cache_managers.value_or(config.cache_managers);
  config.cache_memory = options.cache_memory.value_or(config.cache_memory);
  if (stored > 0 && config.servers != stored) {
    throw Error(
        Code::invalid_argument,
        fmt::format("{0} holds the data of {1} I/O server{2}, but {3} asks for {4}; the number "
                    "cannot change, so use --servers {1} or a new directory",
                    directory.path(), stored, stored == 1 ? "" : "s",
                    options.servers ? "--servers" : "clf.conf", config.servers));
  }
  return config;
}

std::string cache_settings(const Config& config, std::string_view separator) {
  return fmt::format("cache_managers = {}{}cache_memory = {}", config.cache_managers, separator,
                     format_size(config.cache_memory));
}

// All daemons must agree on the cache. What they started with is recorded apart from clf.conf,
// which a user may edit while they run. No record stands for the defaults.
void fix_cache_settings(const DataDirectory& directory, const Config& config, bool from_rest) {
  const std::string path = fs::path(directory.path()) / "cache.started";
  const Config started = fs::exists(path) ? read_config(path) : Config();
  if (config.cache_managers == started.cache_managers &&
      config.cache_memory == started.cache_memory) {
    return;
  }
  if (!from_rest) {
    throw Error(Code::busy,
                fmt::format("daemons are running with {}, which cannot change to {} until they "
                            "stop; use `clf stop --data {}` first",
                            cache_settings(started, " and "), cache_settings(config, " and "),
                            directory.path()));
  }
  write_whole_file(path, cache_settings(config, "\n") + "\n", IfExists::replace);
}

void require_answers(const DataDirectory& directory) {
  for (const DaemonStatus& daemon : survey(directory.config_path())) {
    if (!daemon.error.empty()) throw Error(Code::unreachable, describe_failure(daemon));
  }
}

// A daemon that holds its lock but does not answer may be dying. If it is, it can be replaced.
void settle(const DataDirectory& directory) {
  const std::vector<DaemonName> running = running_daemons(directory);
  if (running.empty() || !directory.pid_of(DaemonName::manager())) return;
  for (const DaemonStatus& status : survey(directory.config_path())) {
    const DaemonName daemon{status.role, status.index};
    if (status.error.empty()) continue;
    if (!wait_until([&] { return !directory.pid_of(daemon); }, exit_patience)) {
      throw Error(Code::unreachable,
                  fmt::format("{}. Its process is running; `clf stop --data {}` ends it",
                              describe_failure(status), directory.path()));
    }
    if (daemon.is_manager()) return;
  }
}

Started launch_missing(const DataDirectory& directory, Config config) {
  const auto deadline = [] { return std::chrono::steady_clock::now() + ready_patience; };
  std::deque<DaemonLaunch> launches;
  size_t ready = 0;
  if (!directory.pid_of(DaemonName::manager())) {
    // They know only the address of the manager that has gone.
    end_daemons(directory, running_daemons(directory));
    write_config(directory.config_path(), config);
    config.manager =
        launches.emplace_back(directory, DaemonName::manager()).await_ready(deadline());
    ++ready;
  }
  write_config(directory.config_path(), config);
  for (const DaemonName& daemon : members(config)) {
    if (directory.pid_of(daemon)) continue;
    if (launches.size() - ready == max_pending_launches) launches[ready++].await_ready(deadline());
    launches.emplace_back(directory, daemon);
  }
  while (ready < launches.size()) launches[ready++].await_ready(deadline());
  if (launches.empty()) return Started::nothing;
  require_answers(directory);
  for (DaemonLaunch& launch : launches) launch.keep();
  return Started::missing_daemons;
}

// The error that made this necessary matters more than any that it meets.
void undo_start(const DataDirectory& directory, const std::optional<Config>& previous, bool first) {
  try {
    if (first) {
      for (const DaemonName& daemon : directory.daemons_with_folder()) {
        fs::remove_all(directory.folder_path(daemon));
      }
    }
    if (previous) {
      write_config(directory.config_path(), *previous);
    } else {
      fs::remove(directory.config_path());
    }
  } catch (...) {
    report(current_error().what());
  }
}

}  // namespace

Started start_service(const DataDirectory& directory, const StartOptions& options) {
  std::optional<Config> previous;
  const bool was_running = !running_daemons(directory).empty();
  if (fs::exists(directory.config_path())) previous = read_config(directory.config_path());
  if (was_running && !previous) {
    throw Error(Code::not_found,
                fmt::format("daemons are running, but {} is missing; use `clf stop` first",
                            directory.config_path()));
  }
  const Config config = choose_config(directory, previous, options);
  ensure_key(directory.config_path());
  read_key(directory.config_path());
  settle(directory);

  const bool first = directory.stored_daemons().empty();
  const bool from_rest = running_daemons(directory).empty();
  fix_cache_settings(directory, config, from_rest);
  try {
    const Started started = launch_missing(directory, config);
    return from_rest ? Started::everything : started;
  } catch (...) {
    undo_start(directory, previous, first);
    throw;
  }
}

bool stop_service(const DataDirectory& directory) {
  const std::vector<DaemonName> running = running_daemons(directory);
  end_daemons(directory, running);
  return !running.empty();
}

std::vector<DaemonStatus> survey(const std::string& config_path) {
  const Config config = read_config(config_path);
  const DataDirectory directory(fs::absolute(config_path).parent_path());
  const auto stopped = [&](const DaemonName& daemon) {
    return fs::exists(directory.folder_path(daemon)) && !directory.pid_of(daemon);
  };
  std::vector<DaemonStatus> daemons;
  try {
    // Its old port may be another program's by now.
    if (stopped(DaemonName::manager())) throw Error(Code::unreachable, "it is not running");
    daemons = Client(config_path).status();
  } catch (const Error& error) {
    daemons.push_back({.role = "metadata", .address = config.manager, .error = error.what()});
    for (const DaemonName& daemon : members(config)) {
      daemons.push_back({.role = daemon.role,
                         .index = daemon.index,
                         .error = "it cannot be reached without the metadata manager"});
    }
  }
  for (DaemonStatus& status : daemons) {
    if (status.error.empty()) continue;
    const DaemonName daemon{status.role, status.index};
    status.pid = std::max(0, directory.pid_of(daemon).value_or(0));
    if (stopped(daemon)) status.error = "it is not running";
  }
  return daemons;
}

std::string describe_failure(const DaemonStatus& daemon) {
  return fmt::format("{} is down: {}", DaemonName{daemon.role, daemon.index}.title(), daemon.error);
}

}  // namespace clf

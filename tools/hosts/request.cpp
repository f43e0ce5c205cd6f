#include "tools/hosts/request.hpp"

#include <fmt/format.h>
#include <linux/magic.h>
#include <sys/vfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <deque>
#include <filesystem>
#include <span>

#include "base/error.hpp"
#include "base/text.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/daemon_launch.hpp"
#include "tools/hosts/storage_owner.hpp"
#include "tools/process/waiting.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr auto action_names =
    std::to_array<std::string_view>({"examine", "start", "stop", "discard"});
constexpr auto ready_timeout = 60s;
constexpr auto stop_timeout = 30s;
// A process lives on for a moment after it has lost its lock.
constexpr auto exit_timeout = 2s;
// Each launch holds a descriptor until its daemon is ready.
constexpr size_t max_pending_launches = 256;

void start_daemons(const DataDirectory& directory, const Storage& storage,
                   const HostRequest& request) {
  std::vector<std::string> options{"--storage", storage.path()};
  if (!request.host.empty() && read_config(directory.config_path()).interface.empty()) {
    options.insert(options.end(), {"--listen", public_address(request.host)});
  }
  make_private_directory(storage.path());
  take_storage(directory, storage);
  const auto deadline = [] { return std::chrono::steady_clock::now() + ready_timeout; };
  std::deque<DaemonLaunch> launches;
  size_t ready = 0;
  for (const DaemonName& daemon : request.daemons) {
    if (launches.size() - ready == max_pending_launches) launches[ready++].await_ready(deadline());
    launches.emplace_back(directory, daemon, options, request.lifetime);
  }
  while (ready < launches.size()) launches[ready++].await_ready(deadline());
  for (DaemonLaunch& launch : launches) launch.keep();
}

bool is_in_memory(const Storage& storage) {
  struct statfs system {};
  return ::statfs(storage.path().c_str(), &system) == 0 &&
         (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

// Whether the process has ended; a zombie has no executable.
bool has_ended(pid_t pid) {
  return ::waitpid(pid, nullptr, WNOHANG) == pid ||
         ::access(fmt::format("/proc/{}/exe", pid).c_str(), F_OK) != 0;
}

// Returns the processes that got the signal.
std::vector<pid_t> send_signal(const Storage& storage, const Daemons& daemons, int number) {
  std::vector<pid_t> pids;
  for (const DaemonName& daemon : daemons) {
    const std::optional<pid_t> pid = storage.pid_of(daemon);
    if (!pid) continue;
    const std::string action = "cannot stop " + daemon.title();
    if (*pid <= 0)
      throw Error(Code::unsupported, action + ": it runs on another host or in another container");
    // SIGCONT goes first. Later, it could resume a daemon that a leak checker has stopped at exit.
    ::kill(*pid, SIGCONT);
    // A job's daemons obey only a queued signal, and so ignore those of the batch system.
    if (::sigqueue(*pid, number, {}) != 0 && errno != ESRCH) throw system_error(action, errno);
    pids.push_back(*pid);
  }
  return pids;
}

void end_daemons(const Storage& storage, Daemons daemons) {
  const auto all_unlocked = [&] {
    std::erase_if(daemons, [&](const DaemonName& daemon) { return !storage.pid_of(daemon); });
    return daemons.empty();
  };
  const std::vector<pid_t> pids = send_signal(storage, daemons, SIGTERM);
  if (!wait_until(all_unlocked, stop_timeout)) {
    for (const DaemonName& daemon : daemons) report(daemon.title() + " did not stop; killing it");
    send_signal(storage, daemons, SIGKILL);
    if (!wait_until(all_unlocked, stop_timeout)) {
      throw Error(Code::timed_out, daemons.begin()->title() + " does not end; its disk may hang");
    }
  }
  wait_until([&] { return std::ranges::all_of(pids, has_ended); }, exit_timeout);
}

// Cache managers of earlier starts may have left folders too. Only their lock files are deleted.
void delete_folders(const Storage& storage, const Daemons& daemons) {
  for (const DaemonName& daemon : storage.daemons_with_folder()) {
    const std::string folder = storage.folder_path(daemon);
    if (!daemon.is_cache()) {
      if (daemons.contains(daemon)) std::filesystem::remove_all(folder);
    } else if (!storage.pid_of(daemon)) {
      ::unlink((folder + "/lock").c_str());
      ::rmdir(folder.c_str());
    }
  }
  release_storage(storage);
}

}  // namespace

std::vector<std::string> request_words(const HostRequest& request) {
  std::vector words{std::string(action_names.at(static_cast<size_t>(request.action)))};
  for (const DaemonName& daemon : request.daemons) words.push_back(daemon.folder());
  return words;
}

HostRequest parse_request(const std::string& host, const std::vector<std::string>& words) {
  if (words.empty()) throw Error(Code::invalid_argument, "the request has no action");
  HostRequest request{.action = static_cast<HostAction>(parse_choice(words[0], action_names)),
                      .host = host};
  for (const std::string& folder : std::span(words).subspan(1)) {
    const std::optional<DaemonName> daemon = DaemonName::of_folder(folder);
    if (!daemon) throw Error(Code::invalid_argument, fmt::format("{:?} is no daemon", folder));
    request.daemons.insert(*daemon);
  }
  return request;
}

DaemonStates execute_request(const DataDirectory& directory, const Storage& storage,
                             const HostRequest& request) {
  if (!is_stop(request.action)) {
    require_no_other_owner(directory, storage);
  } else if (other_owner(directory, storage)) {
    return {};
  }
  DaemonStates before;
  for (const DaemonName& daemon : storage.daemons_with_folder()) {
    if (!request.daemons.contains(daemon)) continue;
    before.with_folder.insert(daemon);
    if (storage.pid_of(daemon)) before.running.insert(daemon);
  }
  if (request.action == HostAction::start) {
    start_daemons(directory, storage, request);
    for (const DaemonName& daemon : request.daemons) {
      if (!daemon.is_manager() && !daemon.is_cache() && is_in_memory(storage))
        before.in_memory.insert(daemon);
    }
  } else if (is_stop(request.action)) {
    end_daemons(storage, before.running);
    if (request.action == HostAction::discard) delete_folders(storage, request.daemons);
  }
  return before;
}

}  // namespace clf

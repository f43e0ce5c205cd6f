#include "tools/service/service.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/error.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/host_session.hpp"
#include "tools/hosts/storage_owner.hpp"
#include "tools/process/signals.hpp"
#include "tools/process/waiting.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using State = Placement::State;

// How long a daemon may hold its lock without answering: it may be dying, or about to rejoin.
constexpr auto answer_timeout = 5s;

std::optional<DaemonStatus> first_down(const DataDirectory& directory) {
  for (const DaemonStatus& daemon : query_daemons(directory.config_path())) {
    if (!daemon.error.empty()) return daemon;
  }
  return std::nullopt;
}

// Daemons that something else runs, such as systemd, must not lose their address to new ones.
void refuse_foreign_service(const DataDirectory& directory, const Config& config,
                            const DaemonStatus& down) {
  if (down.role == "metadata" && is_loopback(config.manager)) return;
  throw Error(Code::unreachable,
              fmt::format("{}. `clf start` did not make the service at {}, so restart it the way "
                          "it was started; for a new one, delete `manager` in {}",
                          describe_failure(down), config.manager, directory.config_path()));
}

// One attempt to start a service, which undoes its changes if it fails.
class Startup {
 public:
  Startup(const DataDirectory& directory, const std::optional<Placement>& recorded,
          Placement placement, const StartOptions& options)
      : directory_(directory),
        recorded_(recorded),
        placement_(std::move(placement)),
        hosts_(directory, placement_, options.mpiexec),
        warns_of_tmpfs_(options.warns_of_tmpfs) {
    if (fs::exists(directory.config_path())) settings_ = read_whole_file(directory.config_path());
  }

  // Returns whether it started any daemon.
  bool run(const Config& config, const StartOptions& options) {
    // Cache managers that are new may add hosts, which the launcher's one step must cover too.
    Daemons daemons = placement_.daemons();
    for (int i = 0; i < config.cache_managers; ++i) daemons.insert(DaemonName::cache(i));
    const DaemonStates states = hosts_.execute(HostAction::examine, daemons);
    check_folders(states.with_folder);
    if (!states.running.empty()) {
      if (!settings_) {
        throw Error(Code::not_found,
                    fmt::format("daemons are running, but {} is missing; use `clf stop` first",
                                directory_.config_path()));
      }
      require_same_cache(directory_, placement_, config);
      require_same_served(directory_, config);
    } else if (options.on_cold_start) {
      options.on_cold_start();
    }
    const auto by_loopback = [](const Host& host) { return is_loopback(host.name); };
    if (!placement_.storage.empty() && std::ranges::all_of(placement_.hosts, by_loopback))
      placement_.only_host = own_name();
    placement_.cache_managers = config.cache_managers;
    placement_.cache_memory = config.cache_memory;
    if (placement_.state == State::stopped) placement_.state = State::started;
    try {
      write_placement(directory_, placement_);
      write_config(directory_.config_path(), config);
      bring_up(states.running);
      placement_.state = State::started;
      write_placement(directory_, placement_);
    } catch (...) {
      undo();
      throw;
    }
    return !launched_.empty();
  }

 private:
  std::string location_of(const DaemonName& daemon) const {
    const std::string host =
        placement_.hosts.empty() ? placement_.only_host : placement_.host_of(daemon);
    return placement_.storage_in(directory_).folder_path(daemon) +
           (host.empty() ? "" : " on " + host);
  }

  // An existing service must find all its folders, or a daemon would make an empty one. A new
  // service must find none, since it would take them over, and delete them if it failed.
  void check_folders(const Daemons& present) const {
    for (const DaemonName& daemon : placement_.daemons()) {
      if (daemon.is_cache()) continue;
      if (!recorded_ && present.contains(daemon)) {
        throw Error(Code::exists,
                    fmt::format("{} belongs to another service; delete it, or choose another "
                                "--storage",
                                location_of(daemon)));
      }
      if (placement_.state == State::unfinished || present.contains(daemon)) continue;
      throw Error(Code::not_found,
                  fmt::format("the data of {} is missing; restore {}, or use a new directory",
                              daemon.title(), location_of(daemon)));
    }
  }

  void launch(const Daemons& daemons) {
    if (daemons.empty()) return;
    for (const DaemonName& daemon : daemons) {
      if (!launched_.contains(daemon)) continue;
      throw Error(Code::io, fmt::format("{} ended just after its start; see {}", daemon.title(),
                                        directory_.log_path(daemon)));
    }
    launched_.insert(daemons.begin(), daemons.end());
    const DaemonStates states = hosts_.execute(HostAction::start, daemons);
    if (warns_of_tmpfs_ && !states.in_memory.empty()) {
      report(fmt::format(
          "warning: {} is on a tmpfs, so files there take memory, which counts against "
          "a batch job's limit, and do not survive a reboot; use --storage to name a disk",
          location_of(*states.in_memory.begin())));
    }
    answer_deadline_ = std::chrono::steady_clock::now() + answer_timeout;
  }

  // The others join the manager, so it comes first. Returns one that does not answer afterwards.
  std::optional<DaemonStatus> launch_missing(const Daemons& running) {
    Daemons missing = placement_.daemons();
    std::erase_if(missing, [&](const DaemonName& daemon) { return running.contains(daemon); });
    if (missing.erase(DaemonName::manager()) != 0) {
      launch({DaemonName::manager()});
    } else if (auto down = first_down(directory_); down && down->role == "metadata") {
      return down;
    }
    launch(missing);
    return first_down(directory_);
  }

  void bring_up(Daemons running) {
    answer_deadline_ = std::chrono::steady_clock::now() + answer_timeout;
    while (const std::optional<DaemonStatus> down = launch_missing(running)) {
      throw_if_interrupted();
      if (std::chrono::steady_clock::now() > answer_deadline_) throw no_answer_error(*down);
      if (wait_until([&] { return !first_down(directory_); }, 200ms)) return;
      running = hosts_.execute(HostAction::examine, placement_.daemons()).running;
    }
  }

  Error no_answer_error(const DaemonStatus& down) const {
    const std::string advice =
        launched_.contains({down.role, down.index})
            ? "It started, so check the network from this host, or choose another --interface"
            : fmt::format("Its process is running; `clf stop --data {}` ends it",
                          directory_.path());
    return {Code::unreachable, fmt::format("{}. {}", describe_failure(down), advice)};
  }

  // Only reports its own errors, since the start's error matters more. If a daemon cannot be
  // stopped, clf.placement stays, so that `clf stop` finds it.
  void undo() {
    try {
      hosts_.execute(recorded_ ? HostAction::stop : HostAction::discard, launched_);
      write_placement(directory_, recorded_);
      const std::string path = directory_.config_path();
      if (!settings_) {
        fs::remove(path);
      } else if (read_whole_file(path) != *settings_) {
        write_whole_file(path, *settings_, IfExists::replace);
      }
    } catch (...) {
      report(current_error().within("cannot undo the start").what());
    }
  }

  const DataDirectory& directory_;
  const std::optional<Placement>& recorded_;
  Placement placement_;
  HostSession hosts_;
  bool warns_of_tmpfs_;
  std::optional<std::string> settings_;  // The text of clf.conf before.
  Daemons launched_;
  Deadline answer_deadline_;
};

// On another host, finding no daemon and no data says nothing about the service.
void require_its_host(const DataDirectory& directory, const Placement& placement) {
  if (placement.only_host.empty() || placement.only_host == own_name()) return;
  const Storage storage = placement.storage_in(directory);
  if (!storage.daemons_that_have_run().empty() && !other_owner(directory, storage)) return;
  throw Error(Code::unreachable,
              fmt::format("this service was started on {} alone, with its data in {}; stop it "
                          "there, or delete {} if that host has been cleaned",
                          placement.only_host, storage.path(), directory.path()));
}

void forget_service(const DataDirectory& directory) {
  write_placement(directory, std::nullopt);
  if (fs::exists(directory.config_path())) publish_manager(directory.config_path(), "");
}

}  // namespace

bool start_service(const DataDirectory& directory, const StartOptions& options) {
  const std::optional<Placement> recorded = read_placement(directory);
  const Config config = plan_config(directory, recorded, options);
  ensure_key(directory.config_path());
  read_key(directory.config_path());
  if (!config.manager.empty() && (!recorded || recorded->state == State::started)) {
    const std::optional<DaemonStatus> down = first_down(directory);
    if (!down) {
      require_same_served(directory, config);
      if (!recorded) return false;
      require_same_cache(directory, *recorded, config);
      write_config(directory.config_path(), config);
      return false;
    }
    if (!recorded) refuse_foreign_service(directory, config, *down);
  }
  return Startup(directory, recorded,
                 recorded ? next_placement(*recorded, options) : first_placement(config, options),
                 options)
      .run(config, options);
}

bool stop_service(const DataDirectory& directory, StoredData data,
                  const std::optional<Mpiexec>& mpiexec) {
  std::optional<Placement> placement = read_placement(directory);
  if (!placement) return false;
  Daemons daemons = placement->daemons();
  require_its_host(directory, *placement);
  if (placement->hosts.empty()) {
    daemons.merge(placement->storage_in(directory).daemons_that_have_run());
  } else if (is_known_stopped(*placement)) {
    if (data == StoredData::keep) daemons.clear();
    std::erase_if(daemons, [](const DaemonName& daemon) { return daemon.is_cache(); });
    if (!daemons.empty())
      placement = next_placement(*placement, {.allocation = current_allocation()});
  }
  const HostAction action = data == StoredData::keep ? HostAction::stop : HostAction::discard;
  const DaemonStates before = HostSession(directory, *placement, mpiexec).execute(action, daemons);
  if (data == StoredData::discard) {
    forget_service(directory);
  } else if (!placement->hosts.empty() && placement->state == State::started) {
    placement->state = State::stopped;
    write_placement(directory, placement);
  }
  return !before.running.empty();
}

}  // namespace clf

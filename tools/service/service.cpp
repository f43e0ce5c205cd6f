#include "tools/service/service.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>

#include "base/error.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/hosts/remote_command.hpp"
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

// For a daemon that holds its lock and does not answer: it may be dying, or about to rejoin.
constexpr auto settle_patience = 5s;

std::optional<DaemonStatus> first_down(const DataDirectory& directory) {
  for (const DaemonStatus& daemon : survey(directory.config_path())) {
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

// One start, which remembers what to undo.
class Start {
 public:
  Start(const DataDirectory& directory, const std::optional<Placement>& recorded,
        Placement placement)
      : directory_(directory), recorded_(recorded), placement_(std::move(placement)) {
    if (fs::exists(directory.config_path())) settings_ = read_whole_file(directory.config_path());
  }

  // Returns whether it started any daemon.
  bool run(const Config& config, const StartOptions& options) {
    const Presence presence = examine();
    check_folders(presence.with_folder);
    if (!presence.running.empty()) {
      if (!settings_) {
        throw Error(Code::not_found,
                    fmt::format("daemons are running, but {} is missing; use `clf stop` first",
                                directory_.config_path()));
      }
      require_same_cache(directory_, placement_, config);
    } else if (options.on_start_from_rest) {
      options.on_start_from_rest();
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
      bring_up(presence.running);
      placement_.state = State::started;
      write_placement(directory_, placement_);
    } catch (...) {
      undo();
      throw;
    }
    return !launched_.empty();
  }

 private:
  Presence examine() const {
    return on_hosts(directory_, placement_, Action::examine, placement_.daemons());
  }

  std::string place_of(const DaemonName& daemon) const {
    const std::string host =
        placement_.hosts.empty() ? placement_.only_host : placement_.host_of(daemon);
    return placement_.storage_in(directory_).folder_path(daemon) +
           (host.empty() ? "" : " on " + host);
  }

  // A daemon that finds no folder makes an empty one, and a new service must not take over, or on
  // failure delete, what it finds.
  void check_folders(const Daemons& present) const {
    for (const DaemonName& daemon : placement_.daemons()) {
      if (daemon.is_cache()) continue;
      if (!recorded_ && present.contains(daemon)) {
        throw Error(Code::exists,
                    fmt::format("{} belongs to another service; delete it, or choose another "
                                "--storage",
                                place_of(daemon)));
      }
      if (placement_.state == State::unfinished || present.contains(daemon)) continue;
      throw Error(Code::not_found,
                  fmt::format("the data of {} is missing; restore {}, or use a new directory",
                              daemon.title(), place_of(daemon)));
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
    const Presence presence = on_hosts(directory_, placement_, Action::start, daemons);
    if (!presence.in_memory.empty()) {
      report(fmt::format(
          "warning: {} is on a tmpfs, so files there take memory, which counts against "
          "a batch job's limit, and do not survive a reboot; use --storage to name a disk",
          place_of(*presence.in_memory.begin())));
    }
    settled_by_ = std::chrono::steady_clock::now() + settle_patience;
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
    settled_by_ = std::chrono::steady_clock::now() + settle_patience;
    while (const std::optional<DaemonStatus> down = launch_missing(running)) {
      throw_if_interrupted();
      if (std::chrono::steady_clock::now() > settled_by_) throw unanswered(*down);
      if (wait_until([&] { return !first_down(directory_); }, 200ms)) return;
      running = examine().running;
    }
  }

  Error unanswered(const DaemonStatus& down) const {
    const std::string advice =
        launched_.contains({down.role, down.index})
            ? "It started, so check the network from this host, or choose another --interface"
            : fmt::format("Its process is running; `clf stop --data {}` ends it",
                          directory_.path());
    return {Code::unreachable, fmt::format("{}. {}", describe_failure(down), advice)};
  }

  // The error that made this necessary matters more than any that it meets. If a daemon may be
  // left, so is the record, by which `clf stop` finds it.
  void undo() const {
    try {
      on_hosts(directory_, placement_, recorded_ ? Action::stop : Action::discard, launched_);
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
  std::optional<std::string> settings_;  // The text of clf.conf before.
  Daemons launched_;
  Deadline settled_by_;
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
      if (!recorded) return false;
      require_same_cache(directory, *recorded, config);
      write_config(directory.config_path(), config);
      return false;
    }
    if (!recorded) refuse_foreign_service(directory, config, *down);
  }
  return Start(directory, recorded,
               recorded ? next_placement(*recorded, options) : first_placement(config, options))
      .run(config, options);
}

bool stop_service(const DataDirectory& directory, Data data) {
  std::optional<Placement> placement = read_placement(directory);
  if (!placement) return false;
  Daemons daemons = placement->daemons();
  require_its_host(directory, *placement);
  if (placement->hosts.empty()) {
    daemons.merge(placement->storage_in(directory).daemons_that_have_run());
  } else if (is_at_rest(*placement)) {
    if (data == Data::keep) daemons.clear();
    std::erase_if(daemons, [](const DaemonName& daemon) { return daemon.is_cache(); });
    if (!daemons.empty())
      placement = next_placement(*placement, {.allocation = current_allocation()});
  }
  const Presence before =
      on_hosts(directory, *placement, data == Data::keep ? Action::stop : Action::discard, daemons);
  if (data == Data::discard) {
    forget_service(directory);
  } else if (!placement->hosts.empty() && placement->state == State::started) {
    placement->state = State::stopped;
    write_placement(directory, placement);
  }
  return !before.running.empty();
}

}  // namespace clf

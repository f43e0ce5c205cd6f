#include "tools/service/drain.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <thread>

#include "storage_service/client/pending_paths.hpp"
#include "storage_service/config/pending_mark.hpp"
#include "storage_service/rpc/link_pool.hpp"
#include "tools/process/signals.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/output.hpp"
#include "tools/terminal/progress_bar.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// A daemon that keeps dying would otherwise keep the command from ending.
constexpr int max_starts = 3;
constexpr auto retry_pause = 200ms;
constexpr size_t max_named_entries = 20;
constexpr auto silent_wait = 2s;
constexpr auto log_interval = 10s;

// SIGTERM and SIGHUP do not count: a batch system leaves time after them.
bool is_interrupted() {
  return deferred_signal() == SIGINT || deferred_signal() == SIGQUIT;
}

bool is_any_down(const DataDirectory& directory) {
  return std::ranges::any_of(
      query_daemons(directory.config_path()),
      [](const DaemonStatus& daemon) { return !daemon.error.empty() && daemon.role != "cache"; });
}

// A line that is redrawn on a terminal, and one every few seconds in a log.
class DrainDisplay {
 public:
  ~DrainDisplay() { end_status_line(); }

  void show(const DrainProgress& progress) {
    if (Clock::now() < next_) return;
    const std::string line = "draining: " + describe(progress);
    if (ProgressBar::possible()) return show_status_line("clf: " + line);
    report(line);
    next_ = Clock::now() + log_interval;
  }

 private:
  Clock::time_point next_ = Clock::now() + silent_wait;
};

// A daemon that seems down may only be busy, so a start that fails does not end the wait by itself.
class Reviver {
 public:
  Reviver(const DataDirectory& directory, const std::function<void()>& start_daemons)
      : directory_(directory), start_daemons_(start_daemons) {}

  // Returns whether it has started the daemons that were down.
  bool revive() {
    if (starts_ == max_starts || failure_ || !is_any_down(directory_)) return false;
    ++starts_;
    try {
      start_daemons_();
    } catch (const Error& error) {
      failure_ = error;
    }
    return !failure_;
  }
  const std::optional<Error>& failure() const { return failure_; }

 private:
  const DataDirectory& directory_;
  const std::function<void()>& start_daemons_;
  int starts_ = 0;
  std::optional<Error> failure_;
};

// Unlike await_drains(), it does not wait for someone else to restart a daemon before it does so.
void await_queue(const DataDirectory& directory, const std::function<void()>& start_daemons) {
  const Client client(directory.config_path());
  DrainDisplay display;
  Reviver reviver(directory, start_daemons);
  AwaitDrainsRequest request;
  for (Clock::time_point answered = Clock::now();;) {
    if (is_interrupted()) throw_if_interrupted();
    try {
      const DrainProgress progress =
          reach_manager(client.links(), client.config_path())->call(request);
      if (progress.last == 0) return;
      request.last = progress.last;
      answered = Clock::now();
      display.show(progress);
    } catch (const Error& error) {
      request.last = 0;  // Has what failed tried again.
      if (reviver.revive()) {
        answered = Clock::now();
        continue;
      }
      const Error cause = reviver.failure().value_or(error);
      if (cause.code() != Code::unreachable || Clock::now() > answered + client.config().reconnect)
        throw Error(cause);
      std::this_thread::sleep_for(retry_pause);
    }
  }
}

// Returns whether there were any.
bool report_losses(const PendingList& pending) {
  for (const std::string& loss : pending.losses) report(loss);
  return !pending.losses.empty();
}

void report_failure(const DataDirectory& directory, const Error& error) {
  const PendingMark mark(directory.path());
  report(error.within("not all buffered files have reached their paths").what());
  try {
    Client client(directory.config_path(), query_timeout);
    const PendingList pending = list_pending(client, true);
    report_losses(pending);
    const size_t named = std::min(pending.entries.size(), max_named_entries);
    for (size_t i = 0; i < named; ++i) report("pending: " + describe(pending.entries[i]));
    if (named < pending.entries.size())
      report(fmt::format("and {} more", pending.entries.size() - named));
  } catch (const Error&) {
    // The manager is down, as the first line has said.
    for (const auto& [path, target] : mark.files()) {
      std::error_code absent;
      if (fs::exists(target, absent))
        report(fmt::format("pending: {} (by way of {})", shown_name(path), shown_name(target)));
    }
  }
  report(
      fmt::format("none of their data was deleted; remove the cause, and run `clf drain --data {}`",
                  directory.path()));
  report(
      fmt::format("to give them up, delete the empty files at their paths, the .clf-drain-* beside "
                  "them and {}, and run `clf stop --discard --data {}`",
                  mark.path(), directory.path()));
}

bool is_queue_empty(const DataDirectory& directory) {
  Client client(directory.config_path(), query_timeout);
  return list_pending(client, false).entries.empty();
}

}  // namespace

bool may_have_pending(const DataDirectory& directory) {
  directory.refresh();
  return PendingMark(directory.path()).exists();
}

std::string describe(const PendingEntry& entry) {
  using Type = PendingEntry::Type;
  std::string text = shown_name(entry.path);
  if (entry.type == Type::rename) {
    text = fmt::format("rename {} to {}", text, shown_name(entry.to));
  } else if (entry.type == Type::remove) {
    text = "remove " + text;
  } else {
    text += fmt::format(" ({}{})", entry.size < 0 ? "" : shown_size(entry.size) + ", ",
                        entry.type == Type::open_file ? "open" : "to drain");
  }
  return entry.error.empty() ? text : fmt::format("{}: {}", text, shown_message(entry.error));
}

void start_for_drain(const DataDirectory& directory, const ControlFile& control,
                     StartOptions options) {
  options.for_job = true;
  options.warns_of_tmpfs = false;
  options.on_cold_start = [&] { control.set_started_by_job(true); };
  start_service(directory, options);
}

Drained finish_drains(const DataDirectory& directory, const std::function<void()>& start_daemons) {
  if (!may_have_pending(directory)) return Drained::all;
  try {
    await_queue(directory, start_daemons);
    Client client(directory.config_path());
    return report_losses(list_pending(client, true)) ? Drained::with_losses : Drained::all;
  } catch (...) {
    if (!is_interrupted()) {
      report_failure(directory, current_error());
      return Drained::failed;
    }
    report(fmt::format("the drain goes on; `clf drain --data {}` waits for it", directory.path()));
    return Drained::interrupted;
  }
}

DrainedStop drain_and_stop(const DataDirectory& directory, const ControlFile& control,
                           StoredData data, const StartOptions& options) {
  Drained drained = Drained::all;
  while (may_have_pending(directory)) {
    drained = std::max(
        drained, finish_drains(directory, [&] { start_for_drain(directory, control, options); }));
    if (!is_queue_done(drained) || is_queue_empty(directory)) break;
  }
  if (drained == Drained::interrupted) return {drained};
  if (drained == Drained::failed) data = StoredData::keep;
  // A job that is still running may buffer another file before the daemons end.
  if (is_queue_done(drained) && !control.has_jobs()) PendingMark(directory.path()).remove();
  return {drained, stop_service(directory, data, options.mpiexec)};
}

}  // namespace clf

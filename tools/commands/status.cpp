// `clf status`.
#include <fmt/chrono.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <boost/algorithm/string/replace.hpp>
#include <cerrno>
#include <chrono>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <filesystem>
#include <map>
#include <thread>

#include "storage_service/client/pending_paths.hpp"
#include "tools/commands/commands.hpp"
#include "tools/hosts/placement.hpp"
#include "tools/hosts/served_paths.hpp"
#include "tools/process/programs.hpp"
#include "tools/service/drain.hpp"
#include "tools/service/health.hpp"
#include "tools/service/job_directories.hpp"
#include "tools/terminal/json_output.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr int default_interval_seconds = 2;
constexpr int max_interval_seconds = 24 * 3600;
constexpr double mebibyte = 1 << 20;
constexpr std::string_view clear_screen = "\x1b[H\x1b[J";

// The state of all daemons at one moment.
struct Sample {
  explicit Sample(const std::string& config_path)
      : directory(std::filesystem::absolute(config_path).parent_path()),
        placement(read_placement(directory).value_or(Placement())),
        daemons(query_daemons(config_path)) {}

  // Empty unless the service has a list of hosts.
  std::string host_of(const DaemonStatus& daemon) const {
    return placement.host_of({daemon.role, daemon.index});
  }

  DataDirectory directory;
  Placement placement;
  std::vector<DaemonStatus> daemons;
  std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
};

// What a service does with files at their own paths.
struct OwnPaths {
  OwnPaths(const Sample& sample, const std::string& config_path)
      : served(served_directories(config_path)) {
    if (!may_have_pending(sample.directory)) return;
    pending.reset();
    if (!sample.daemons.front().error.empty()) return;
    Client client(config_path, query_timeout);
    pending = list_pending(client, false);
  }

  std::vector<std::string> served;
  std::optional<PendingList> pending = PendingList();  // Nothing if it cannot be told.
};

Json to_json(const PendingEntry& entry) {
  constexpr auto types = std::to_array<std::string_view>({"open", "drain", "rename", "remove"});
  Json object{{"type", types.at(static_cast<size_t>(entry.type))}};
  put_name(object, "path", entry.path);
  if (!entry.to.empty()) put_name(object, "to", entry.to);
  if (entry.size >= 0) object["size"] = entry.size;
  if (!entry.error.empty()) object["error"] = entry.error;
  return object;
}

void print_own_paths(const Sample& sample, const OwnPaths& paths) {
  for (const std::string& served : paths.served) fmt::print("serves   {}\n", shown_name(served));
  if (!paths.pending) {
    fmt::print("pending  unknown; `clf drain --data {}` finishes what there is\n",
               shown_name(sample.directory.path()));
    return;
  }
  for (const PendingEntry& entry : paths.pending->entries)
    fmt::print("pending  {}\n", describe(entry));
  for (const std::string& loss : paths.pending->losses)
    fmt::print("lost     {}\n", shown_message(loss));
}

// Lines up the cells, of which the first `text_columns` go to the left and the rest to the right.
std::string format_table(const std::vector<std::vector<std::string>>& rows, size_t text_columns) {
  std::vector<size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const auto& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      text += i < text_columns ? fmt::format("{:<{}}", row[i], widths[i])
                               : fmt::format("{:>{}}", row[i], widths[i]);
      text += i + 1 < row.size() ? "  " : "\n";
    }
  }
  return text;
}

void print_as_json(const Sample& sample, const OwnPaths& paths) {
  Json entries = Json::array();
  for (const DaemonStatus& daemon : sample.daemons) {
    Json counters = Json::object();
    for (const Counter& counter : daemon.counters) counters[counter.name] = counter.value;
    // Null and not 0, which a script would hand to kill.
    Json entry{{"role", daemon.role},
               {"index", daemon.index},
               {"pid", daemon.pid > 0 ? Json(daemon.pid) : Json()},
               {"address", daemon.address},
               {"counters", std::move(counters)}};
    if (const std::string host = sample.host_of(daemon); !host.empty()) entry["host"] = host;
    if (!daemon.error.empty()) entry["error"] = daemon.error;
    entries.push_back(std::move(entry));
  }
  Json pending = paths.pending ? Json::array() : Json();
  const PendingList list = paths.pending.value_or(PendingList());
  for (const PendingEntry& entry : list.entries) pending.push_back(to_json(entry));
  print_json({{"daemons", std::move(entries)},
              {"served", paths.served},
              {"pending", std::move(pending)},
              {"losses", list.losses}});
}

void print_table(const Sample& sample) {
  std::vector<std::vector<std::string>> rows{{"DAEMON", "STATE", "HOST", "ADDRESS", "PID"}};
  for (const DaemonStatus& daemon : sample.daemons) {
    rows.push_back({shown_name(DaemonName{daemon.role, daemon.index}.folder()),
                    daemon.error.empty() ? "up" : "down", sample.host_of(daemon),
                    daemon.address.empty() ? "-" : shown_name(daemon.address),
                    daemon.pid > 0 ? std::to_string(daemon.pid) : "-"});
  }
  if (sample.placement.hosts.empty()) {
    for (auto& row : rows) row.erase(row.begin() + 2);
  }
  fmt::print("{}", format_table(rows, rows.front().size() - 1));
}

// The counters that can fall. All others only rise.
constexpr auto gauges =
    std::to_array<std::string_view>({"connections", "open_files", "registered_bytes", "cache_bytes",
                                     "staging_bytes", "spare_staging_bytes"});

// The format has no escape for most control characters, so they appear as C escapes in the value.
std::string label(std::string_view name, std::string_view value) {
  std::string text = shown_message(value);
  boost::replace_all(text, "\\", "\\\\");
  boost::replace_all(text, "\"", "\\\"");
  return fmt::format("{}=\"{}\"", name, text);
}

std::string metric_name(std::string counter) {
  const auto illegal = [](char c) { return (c < 'a' || c > 'z') && (c < '0' || c > '9'); };
  std::ranges::replace_if(counter, illegal, '_');
  return counter;
}

// In the text format of Prometheus, version 0.0.4.
void print_metrics(const Sample& sample) {
  // The samples of one metric must be adjacent.
  std::map<std::string, std::string> lines_by_counter;
  fmt::print("# HELP clf_up Whether the daemon answers.\n# TYPE clf_up gauge\n");
  for (const DaemonStatus& daemon : sample.daemons) {
    std::string labels =
        fmt::format("{},{},index=\"{}\"", label("service", sample.directory.path()),
                    label("role", daemon.role), daemon.index);
    if (const std::string host = sample.host_of(daemon); !host.empty())
      labels += "," + label("host", host);
    fmt::print("clf_up{{{}}} {}\n", labels, daemon.error.empty() ? 1 : 0);
    for (const Counter& counter : daemon.counters) {
      const std::string name = metric_name(counter.name);
      const bool gauge = std::ranges::count(gauges, name) != 0;
      const std::string metric = fmt::format("clf_{}{}", name, gauge ? "" : "_total");
      std::string& lines = lines_by_counter[name];
      if (lines.empty()) {
        lines = fmt::format("# HELP {0} The daemon's counter {1}.\n# TYPE {0} {2}\n", metric, name,
                            gauge ? "gauge" : "counter");
      }
      lines += fmt::format("{}{{{}}} {}\n", metric, labels, counter.value);
    }
  }
  for (const auto& [name, lines] : lines_by_counter) fmt::print("{}", lines);
}

using Names = std::vector<std::string_view>;

struct Rate {
  std::string title;
  Names counters;  // They are added up.
  double unit = 1;
};

// Nothing if the daemon has none of them.
std::optional<int64_t> sum_of(const DaemonStatus& daemon, const Names& names) {
  std::optional<int64_t> sum;
  for (const Counter& counter : daemon.counters) {
    if (std::ranges::count(names, counter.name) != 0) sum = sum.value_or(0) + counter.value;
  }
  return sum;
}

// Nothing for a daemon that was down or has restarted, and so counts from zero again.
std::optional<double> measure(const Rate& rate, const DaemonStatus& daemon, const Sample& now,
                              const Sample& before) {
  const auto earlier = std::ranges::find_if(before.daemons, [&](const DaemonStatus& other) {
    return other.pid == daemon.pid && other.address == daemon.address;
  });
  if (earlier == before.daemons.end()) return std::nullopt;
  const std::optional<int64_t> first = sum_of(*earlier, rate.counters);
  const std::optional<int64_t> last = sum_of(daemon, rate.counters);
  if (!first || !last) return std::nullopt;
  const std::chrono::duration<double> seconds = now.time - before.time;
  return static_cast<double>(*last - *first) / rate.unit / seconds.count();
}

std::string cell(const Rate& rate, std::optional<double> value) {
  return value ? fmt::format("{:.{}f}", *value, rate.unit == 1 ? 0 : 1) : "-";
}

std::string rate_table(const Sample& now, const Sample& before) {
  std::vector<std::vector<std::string>> rows{{"DAEMON", "HOST", "STATE"}};
  for (const DaemonStatus& daemon : now.daemons) {
    rows.push_back({shown_name(DaemonName{daemon.role, daemon.index}.folder()), now.host_of(daemon),
                    daemon.error.empty() ? "up" : "down"});
  }
  rows.push_back({"total", "", ""});
  const std::vector<Rate> rates{{"REQ/s", {"requests"}},
                                {"WRITE MiB/s", {"bytes_written"}, mebibyte},
                                {"READ MiB/s", {"bytes_read"}, mebibyte},
                                {"NET MiB/s", {"tcp_bytes", "ucx_bytes", "verbs_bytes"}, mebibyte},
                                {"DISK/s", {"disk_writes", "disk_reads"}}};
  for (const Rate& rate : rates) {
    rows.front().push_back(rate.title);
    std::optional<double> total;
    for (size_t i = 0; i < now.daemons.size(); ++i) {
      const std::optional<double> value = measure(rate, now.daemons[i], now, before);
      rows[i + 1].push_back(cell(rate, value));
      if (value) total = total.value_or(0) + *value;
    }
    rows.back().push_back(cell(rate, total));
  }
  if (!now.placement.hosts.empty()) return format_table(rows, 3);
  for (auto& row : rows) row.erase(row.begin() + 1);
  return format_table(rows, 2);
}

// Prints each daemon's rates after every `interval`: `count` times, or without end.
void watch(const std::string& config_path, std::chrono::seconds interval,
           std::optional<int> count) {
  const bool terminal = ::isatty(STDOUT_FILENO) != 0;
  Sample before(config_path);
  for (int64_t shown = 0; shown != count; ++shown) {
    std::this_thread::sleep_until(before.time + interval);
    Sample now(config_path);
    const std::string_view parting = shown == 0 ? "" : "\n";
    fmt::print("{}{:%F %T}  {}\n{}", terminal ? clear_screen : parting,
               fmt::localtime(std::time(nullptr)), shown_name(now.directory.path()),
               rate_table(now, before));
    if (std::fflush(stdout) != 0) throw system_error("cannot write the output", errno);
    before = std::move(now);
  }
}

// With no service named, the one job in the working directory is meant.
std::string config_to_show(const Arguments& arguments) {
  if (!arguments.has("data") && variable("CLF_CONFIG").empty()) {
    if (const auto jobs = job_directories(); jobs.size() == 1) return jobs.front().config_path();
  }
  return chosen_config_path(arguments);
}

int status(const Arguments& arguments) {
  const auto interval = arguments.parsed_if_given("interval", positive_up_to(max_interval_seconds));
  const auto count = arguments.parsed_if_given("count", positive_up_to(INT_MAX));
  const bool watching = arguments.has("watch") || interval || count;
  if (int{watching} + int{arguments.has("json")} + int{arguments.has("prometheus")} > 1) {
    report("choose one of --json, --prometheus and --watch");
    return usage_status;
  }
  const std::string config_path = config_to_show(arguments);
  if (watching) {
    watch(config_path, std::chrono::seconds(interval.value_or(default_interval_seconds)), count);
    return EXIT_SUCCESS;
  }
  const Sample sample(config_path);
  if (arguments.has("prometheus")) {
    print_metrics(sample);
    return EXIT_SUCCESS;
  }
  const OwnPaths paths(sample, config_path);
  if (arguments.has("json")) {
    print_as_json(sample, paths);
  } else {
    print_table(sample);
    print_own_paths(sample, paths);
  }
  int result = EXIT_SUCCESS;
  for (const DaemonStatus& daemon : sample.daemons) {
    if (daemon.error.empty()) continue;
    report(describe_failure(daemon));
    result = EXIT_FAILURE;
  }
  return result;
}

}  // namespace

Command status_command() {
  return {
      .name = "status",
      .synopsis = "[--data DIR] [--json | --prometheus | --watch [--interval S] [--count N]]",
      .summary = "Show the daemons of a service, and the files that wait to be drained",
      .details = "The exit status is 1 if a daemon is down, except with --prometheus and --watch.",
      .options = {service_option,
                  {"json", nullptr, "print JSON, with each daemon's counters"},
                  {"prometheus", nullptr, "print the counters in Prometheus's text format"},
                  {"watch", nullptr, "show each daemon's rates again and again"},
                  {"interval", "S", "with --watch: the seconds between tables (default: 2)"},
                  {"count", "N", "with --watch: end after N tables"}},
      .run = status};
}

}  // namespace clf

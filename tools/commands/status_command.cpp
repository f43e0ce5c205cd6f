// `clf status`.
#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>
#include <limits>

#include "base/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/status.hpp"
#include "tools/terminal/json_output.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr int64_t default_interval_seconds = 2;
constexpr int64_t max_interval_seconds = 24 * 3600;

void print_as_json(const Sample& sample) {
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
  print_json({{"daemons", std::move(entries)}});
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

std::optional<int64_t> positive_option(const Arguments& arguments, const std::string& name,
                                       int64_t greatest) {
  if (!arguments.has(name)) return std::nullopt;
  return arguments.parsed(
      name, [&](const std::string& text) { return parse_integer(text, 1, greatest); });
}

int status(const Arguments& arguments) {
  const auto interval = positive_option(arguments, "interval", max_interval_seconds);
  const auto count = positive_option(arguments, "count", std::numeric_limits<int>::max());
  const bool watching = arguments.has("watch") || interval || count;
  if (int{watching} + int{arguments.has("json")} + int{arguments.has("prometheus")} > 1) {
    report("choose one of --json, --prometheus and --watch");
    return usage_status;
  }
  const std::string config_path = chosen_config_path(arguments);
  if (watching) {
    watch(config_path, std::chrono::seconds(interval.value_or(default_interval_seconds)), count);
    return EXIT_SUCCESS;
  }
  const Sample sample(config_path);
  if (arguments.has("prometheus")) {
    print_metrics(sample);
    return EXIT_SUCCESS;
  }
  arguments.has("json") ? print_as_json(sample) : print_table(sample);
  int result = EXIT_SUCCESS;
  for (const DaemonStatus& daemon : sample.daemons) {
    if (daemon.error.empty()) continue;
    report(describe_failure(daemon));
    result = EXIT_FAILURE;
  }
  return result;
}

}  // namespace

Sample::Sample(const std::string& config_path)
    : directory(std::filesystem::absolute(config_path).parent_path()),
      placement(read_placement(directory).value_or(Placement())),
      daemons(survey(config_path)),
      time(std::chrono::steady_clock::now()) {}

std::string Sample::host_of(const DaemonStatus& daemon) const {
  return placement.host_of({daemon.role, daemon.index});
}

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

Command status_command() {
  return {.name = "status",
          .synopsis = "[--data DIR] [--json | --prometheus | --watch [--interval S] [--count N]]",
          .summary = "Show the daemons of a service",
          .details =
              "The exit status is 1 if any of them is down, except with --prometheus and --watch.",
          .options = {service_option,
                      {"json", nullptr, "print JSON, with each daemon's counters"},
                      {"prometheus", nullptr, "print the counters in Prometheus's text format"},
                      {"watch", nullptr, "show each daemon's rates again and again"},
                      {"interval", "S", "with --watch: the seconds between tables (default: 2)"},
                      {"count", "N", "with --watch: end after N tables"}},
          .run = status};
}

}  // namespace clf

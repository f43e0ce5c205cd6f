// `clf status --prometheus`.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <boost/algorithm/string/replace.hpp>
#include <map>

#include "tools/commands/status.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// The daemons' other counters only rise.
constexpr auto gauges = std::to_array<std::string_view>(
    {"connections", "open_files", "registered_bytes", "cache_bytes"});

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

}  // namespace

void print_metrics(const Sample& sample) {
  // The samples of one metric must stand together.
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

}  // namespace clf

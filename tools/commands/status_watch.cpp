// `clf status --watch`.
#include <fmt/chrono.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <ctime>
#include <thread>

#include "base/error.hpp"
#include "tools/commands/status.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

constexpr double mebibyte = 1 << 20;
constexpr std::string_view clear_screen = "\x1b[H\x1b[J";

using Names = std::vector<std::string_view>;

struct Rate {
  std::string title;
  Names counters;  // They are added up.
  double unit = 1;
};

const std::vector<Rate>& rates() {
  static const std::vector<Rate> all{
      {"REQ/s", {"requests"}},
      {"WRITE MiB/s", {"bytes_written"}, mebibyte},
      {"READ MiB/s", {"bytes_read"}, mebibyte},
      {"NET MiB/s", {"tcp_bytes", "ucx_bytes", "verbs_bytes"}, mebibyte},
      {"DISK/s", {"disk_writes", "disk_reads"}}};
  return all;
}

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
  for (const Rate& rate : rates()) {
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

}  // namespace

void watch(const std::string& config_path, std::chrono::seconds interval,
           std::optional<int64_t> count) {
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

}  // namespace clf

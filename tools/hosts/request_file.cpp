#include "tools/hosts/request_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <filesystem>

#include "base/text.hpp"
#include "base/whole_file.hpp"
#include "storage_service/config/config.hpp"
#include "tools/process/waiting.hpp"

namespace clf {
namespace {

// Well within the 30 s that Slurm leaves by default between SIGTERM and SIGKILL.
constexpr std::chrono::seconds answer_timeout{10};

// The file is renamed from one `stage` to the next: "order", "taken", "done".
std::string order_path(const DataDirectory& directory, const std::string& host,
                       std::string_view stage) {
  return fmt::format("{}/{}{}.{}", directory.path(), job_file_prefix, host, stage);
}

void remove_order(const DataDirectory& directory, const std::string& host) {
  for (const char* stage : {"order", "taken", "done"})
    std::filesystem::remove(order_path(directory, host, stage));
}

}  // namespace

std::vector<std::string> send_late_orders(const DataDirectory& directory,
                                          const std::vector<HostOrder>& orders) {
  for (const HostOrder& order : orders) {
    std::string text(action_names.at(static_cast<size_t>(order.action)));
    for (const DaemonName& daemon : order.daemons) text += " " + daemon.folder();
    remove_order(directory, order.host);
    write_whole_file(order_path(directory, order.host, "order"), text, IfExists::replace);
  }
  const auto is_done = [&](const HostOrder& order) {
    return std::filesystem::exists(order_path(directory, order.host, "done"));
  };
  wait_until(
      [&] {
        directory.refresh();
        return std::ranges::all_of(orders, is_done);
      },
      answer_timeout);
  std::vector<std::string> done;
  for (const HostOrder& order : orders) {
    if (is_done(order)) done.push_back(order.host);
    remove_order(directory, order.host);
  }
  return done;
}

void obey_late_order(const DataDirectory& directory, const Storage& storage,
                     const std::string& host) {
  const std::string taken = order_path(directory, host, "taken");
  directory.refresh();
  if (std::rename(order_path(directory, host, "order").c_str(), taken.c_str()) != 0) return;
  const std::vector<std::string> words = split_words(read_whole_file(taken));
  carry_out(directory, storage, parse_order(host, words.at(0), {words.begin() + 1, words.end()}));
  std::filesystem::rename(taken, order_path(directory, host, "done"));
}

}  // namespace clf

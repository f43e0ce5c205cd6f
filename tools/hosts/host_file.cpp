#include "tools/hosts/host_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <boost/algorithm/string/replace.hpp>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/text.hpp"
#include "storage_service/config/config.hpp"
#include "storage_service/config/interface.hpp"

namespace clf {
namespace {

constexpr int max_slots = 1 << 20;
constexpr size_t max_name_size = 253;
constexpr auto keys = std::to_array<std::string_view>({"slots", "servers"});

Error mistake(const std::string& cause) {
  return {Code::invalid_argument, cause};
}

// Names are checked strictly, since they go onto the command lines of mpiexec, ssh and srun.
void check_name(const std::string& name) {
  if (name.find_first_of("[,") != std::string::npos) {
    throw mistake(fmt::format(
        "{:?} is a list; write one host a line, as `scontrol show hostnames` does", name));
  }
  if (name.size() > max_name_size || name.starts_with('-') ||
      to_lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-_") != name.npos) {
    throw mistake(
        fmt::format("{:?} is not a host name or an IPv4 address", name.substr(0, max_name_size)));
  }
}

void set_once(std::optional<int>& field, std::string_view key, std::string_view text, int max) {
  with_context(key, [&] {
    const auto value = static_cast<int>(parse_integer(text, 0, max));
    if (field && *field != value) throw mistake(fmt::format("both {} and {}", *field, value));
    field = value;
  });
}

// Batch systems name a host once for each of its slots.
void add_repeat(Host& host, const Host& repeat, int first_line) {
  if (repeat.servers) {
    throw mistake(fmt::format("{} is on line {} too; give its servers there, and only there",
                              host.name, first_line));
  }
  host.slots = std::min(host.slots + repeat.slots, max_slots);
}

}  // namespace

Host parse_host(std::string_view line) {
  std::string spaced(line);
  boost::replace_all(spaced, ":", " : ");
  boost::replace_all(spaced, "=", " = ");
  std::vector<std::string> words = split_words(spaced);
  if (words.empty()) throw mistake("a host name is missing");
  check_name(words[0]);
  if (words.size() > 1 && words[1] == ":") {
    words[1] = "=";
    words.insert(words.begin() + 1, "slots");
  }
  Host host{.name = words[0]};
  std::optional<int> slots;
  for (size_t at = 1; at < words.size(); at += 3) {
    if (at + 2 >= words.size() || words[at + 1] != "=") {
      throw mistake(
          fmt::format("expected one host, as NAME[:SLOTS] [slots=N] [servers=N], not {:?}",
                      trim(line).substr(0, max_name_size)));
    }
    if (with_context("unknown key", [&] { return parse_choice(words[at], keys); }) == 0) {
      set_once(slots, "slots", words[at + 2], max_slots);
    } else {
      set_once(host.servers, "servers", words[at + 2], max_servers);
    }
  }
  host.slots = slots.value_or(1);
  return host;
}

std::string to_string(const Host& host) {
  return fmt::format("{}:{}{}", host.name, host.slots,
                     host.servers ? fmt::format(" servers={}", *host.servers) : "");
}

void HostList::add(Host host, int line) {
  host.name = to_lower(host.name);
  if (!hosts_.empty() && is_loopback(host.name) != is_loopback(hosts_.front().name)) {
    throw mistake(fmt::format("{} means another host on {}; write this host's name, {}",
                              is_loopback(host.name) ? host.name : hosts_.front().name,
                              is_loopback(host.name) ? hosts_.front().name : host.name,
                              own_name()));
  }
  const auto [mention, is_new] = first_.emplace(host.name, Mention{hosts_.size(), line});
  if (is_new) {
    hosts_.push_back(host);
  } else {
    add_repeat(hosts_[mention->second.position], host, mention->second.line);
  }
  if (host.servers && stated_servers(hosts_) > max_servers) {
    throw mistake(fmt::format("more than {} servers in all", max_servers));
  }
}

Hosts read_host_file(const std::string& path) {
  HostList list;
  int number = 0;
  for (const std::string& line : read_lines(path)) {
    ++number;
    const std::string_view text = trim(std::string_view(line).substr(0, line.find('#')));
    if (text.empty()) continue;
    with_context(fmt::format("{}:{}", path, number), [&] { list.add(parse_host(text), number); });
  }
  if (list.hosts().empty()) throw mistake(path + " names no host");
  return list.hosts();
}

const Host* find_host(const Hosts& hosts, std::string_view name) {
  const auto found = std::ranges::find(hosts, to_lower(name),
                                       [](const Host& host) { return to_lower(host.name); });
  return found == hosts.end() ? nullptr : &*found;
}

std::optional<int> stated_servers(const Hosts& hosts) {
  std::optional<int> sum;
  for (const Host& host : hosts) {
    if (host.servers) sum = sum.value_or(0) + *host.servers;
  }
  return sum;
}

Hosts spread_ranks(const Hosts& hosts, int ranks) {
  int64_t all_slots = 0;
  for (const Host& host : hosts) all_slots += host.slots;
  if (all_slots == 0) throw mistake("every host has slots=0, so no rank can run");
  Hosts used;
  int64_t slots = 0;
  int placed = 0;
  for (const Host& host : hosts) {
    slots += host.slots;
    const auto due = static_cast<int>((slots * ranks + all_slots - 1) / all_slots);
    if (due > placed) used.push_back({.name = host.name, .slots = due - placed});
    placed = due;
  }
  return used;
}

}  // namespace clf

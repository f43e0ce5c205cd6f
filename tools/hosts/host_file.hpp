// Lists of hosts, as users write them for `--hosts`. docs/cluster.md has the format.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace clf {

struct Host {
  std::string name;
  int slots = 1;  // Its weight when a job's ranks are spread.
  std::optional<int> servers;
};

using Hosts = std::vector<Host>;

// Parses one line of a host file, from which any comment has been removed.
Host parse_host(std::string_view line);
// A line that parse_host reads back.
std::string to_string(const Host& host);

// Collects each host once, in lower case and in order. One that is named again adds its slots.
class HostList {
 public:
  // `line` is where the host is named, for a later error.
  void add(Host host, int line = 1);
  const Hosts& hosts() const { return hosts_; }

 private:
  struct Mention {
    size_t position;
    int line;
  };

  Hosts hosts_;
  std::map<std::string, Mention> first_;
};

// The HostList of a file. Errors name the file and the line.
Hosts read_host_file(const std::string& path);

// Ignores letter case. Null if the host is not in the list.
const Host* find_host(const Hosts& hosts, std::string_view name);

// The sum of the hosts' `servers`, if any of them has a number.
std::optional<int> stated_servers(const Hosts& hosts);

// The hosts that get some of `ranks`, in proportion to their slots, with that number as `slots`.
Hosts spread_ranks(const Hosts& hosts, int ranks);

}  // namespace clf

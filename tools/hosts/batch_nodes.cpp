#include "tools/hosts/batch_nodes.hpp"

#include <fmt/core.h>

#include <array>

#include "base/error.hpp"
#include "base/error_context.hpp"
#include "base/text.hpp"
#include "storage_service/config/interface.hpp"
#include "tools/process/programs.hpp"

namespace clf {
namespace {

Host parse_name(const std::string& word) {
  // A count in the wrong place would pass for an IPv4 address.
  if (word.find_first_not_of("0123456789") == word.npos || word.find(':') != word.npos)
    throw Error(Code::invalid_argument, fmt::format("{:?} is not a host name", word));
  return parse_host(word);
}

Hosts read_node_file(const std::string& path) {
  Hosts nodes = read_host_file(path);
  if (stated_servers(nodes))
    throw Error(Code::invalid_argument,
                path + " has servers=, which only the file of --hosts may have");
  return nodes;
}

// "node1 4 node2 4"
Hosts parse_counted_names(const std::string& text) {
  const std::vector<std::string> words = split_words(text);
  HostList list;
  for (size_t at = 0; at < words.size(); at += 2) {
    const std::string name = parse_name(words[at]).name;
    if (at + 1 == words.size())
      throw Error(Code::invalid_argument, name + " lacks its number of slots");
    list.add(with_context(name, [&] { return parse_host(name + ":" + words[at + 1]); }));
  }
  return list.hosts();
}

// "node1 node1 node2"
Hosts parse_repeated_names(const std::string& text) {
  HostList list;
  for (const std::string& word : split_words(text)) list.add(parse_name(word));
  return list.hosts();
}

struct NodeSource {
  const char* variable;
  Hosts (*read)(const std::string& value);
};

// LSF sets several, and leaves out the last one for a large job.
constexpr auto sources = std::to_array<NodeSource>({{"PBS_NODEFILE", read_node_file},
                                                    {"LSB_DJOB_HOSTFILE", read_node_file},
                                                    {"LSB_MCPU_HOSTS", parse_counted_names},
                                                    {"LSB_HOSTS", parse_repeated_names}});

std::string short_name(const std::string& host) {
  return to_lower(host.substr(0, host.find('.')));
}

}  // namespace

Hosts read_batch_nodes() {
  for (const NodeSource& source : sources) {
    const std::string value = variable(source.variable);
    if (!trim(value).empty())
      return with_context(source.variable, [&] { return source.read(value); });
  }
  return {};
}

// A batch system may give the name with its domain where `hostname` does not, or the reverse.
bool is_only_this_host(const Hosts& nodes) {
  return nodes.size() == 1 && (is_this_host(nodes.front().name) ||
                               short_name(nodes.front().name) == short_name(own_name()));
}

}  // namespace clf

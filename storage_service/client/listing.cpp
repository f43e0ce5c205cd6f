#include "storage_service/client/listing.hpp"

#include <algorithm>
#include <map>

#include "storage_service/client/held_files.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {
namespace {

using States = std::map<SubfileId, SubfileState>;

// Asks all servers at once. It leaves out the subfiles of one that fails.
States examine(LinkPool& pool, const std::vector<ServerAddress>& servers,
               const std::map<int32_t, std::vector<SubfileId>>& wanted) {
  struct Asked {
    LinkPool::Lease link;
    std::vector<StatSubfilesRequest> requests;
  };
  std::vector<Asked> asked;
  for (const auto& [server, subfiles] : wanted) {
    try {
      Asked each{pool.to_server(servers.at(server), std::nullopt)};
      for (const SubfileId& subfile : subfiles) {
        if (each.requests.empty() ||
            each.requests.back().subfiles.size() == StatSubfilesRequest::max_size)
          each.requests.emplace_back();
        each.requests.back().subfiles.push_back(subfile);
      }
      for (const StatSubfilesRequest& request : each.requests) each.link->send(request);
      asked.push_back(std::move(each));
    } catch (const Error&) {
      continue;
    }
  }
  States states;
  for (const auto& [link, requests] : asked) {
    try {
      for (const StatSubfilesRequest& request : requests) {
        const auto reply = link->receive<StatSubfilesRequest::Reply>();
        for (size_t i = 0; i < std::min(reply.size(), request.subfiles.size()); ++i) {
          if (reply[i]) states.emplace(request.subfiles[i], *reply[i]);
        }
      }
    } catch (const Error&) {
      continue;
    }
  }
  return states;
}

bool is_striped_file(const DirectoryEntry& entry) {
  return entry.attributes.is_file() && entry.attributes.layout.empty();
}

// The servers have only their indices.
Subfiles subfiles_of(LinkPool& links, const DirectoryEntry& file, int64_t servers) {
  Ticket ticket{.attributes = file.attributes, .used = file.used};
  for (int32_t i = 0; i < file.attributes.striping.factor; ++i)
    ticket.servers.push_back({server_of(file.attributes.striping, i, servers)});
  return {links, ticket, std::nullopt};
}

}  // namespace

std::vector<ListedEntry> list_page_with_sizes(Client& client, const std::string& path,
                                              const std::string& after) {
  const std::vector<DirectoryEntry> page =
      client.ask_manager(ListRequest{{}, path, after, true, client.held_files().mount()});
  std::vector<ServerAddress> servers;
  if (std::ranges::any_of(page, is_striped_file)) servers = client.io_servers();

  // Each file's Subfiles are made twice: with many servers, those of a whole page would be large.
  std::map<int32_t, std::vector<SubfileId>> wanted;
  for (const DirectoryEntry& entry : page) {
    if (!is_striped_file(entry)) continue;
    const Subfiles subfiles = subfiles_of(client.links(), entry, std::ssize(servers));
    for (const size_t i : subfiles.in_use())
      wanted[subfiles.server(i).index].push_back(subfiles.id(i));
  }
  const States found = examine(client.links(), servers, wanted);

  std::vector<ListedEntry> entries;
  for (const DirectoryEntry& entry : page) {
    ListedEntry& listed = entries.emplace_back(
        ListedEntry{entry.name, entry.attributes, !entry.attributes.is_file()});
    listed.attributes.size = std::ssize(entry.attributes.link_target);
    if (!is_striped_file(entry)) continue;
    const Subfiles subfiles = subfiles_of(client.links(), entry, std::ssize(servers));
    std::vector<SubfileState> states(subfiles.count());
    listed.complete = std::ranges::all_of(subfiles.in_use(), [&](size_t i) {
      const auto state = found.find(subfiles.id(i));
      if (state != found.end()) states[i] = state->second;
      return state != found.end() && states[i].truncations == 0;  // See Subfiles::confirmed.
    });
    if (listed.complete) listed.attributes = subfiles.complete(entry.attributes, states);
  }
  return entries;
}

}  // namespace clf

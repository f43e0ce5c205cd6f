// Lists a directory with all that stat tells of its entries, in a few requests for each page.
#pragma once

#include <string>
#include <vector>

#include "storage_service/client/client.hpp"

namespace clf {

struct ListedEntry {
  std::string name;
  Attributes attributes;
  // Whether the attributes are as from Client::stat with Follow::no. They are not for a file with a
  // partition, or with a server that fails; Client::stat then gets them or the cause.
  bool complete = false;
};

// A page of the entries whose names follow `after`, in byte order. An empty one follows the last.
// A client with a Watcher gets a lease on it.
std::vector<ListedEntry> list_page_with_sizes(Client& client, const std::string& path,
                                              const std::string& after);

}  // namespace clf

#include "storage_service/metadata/manager_state.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>

namespace clf {
namespace {

// The manager gives up on a server well before its client gives up on the manager, so that the
// error names the server.
constexpr int server_timeout_divisor = 3;
// The shortest grace period is ample, since a mount tries to reconnect several times a second.
constexpr std::chrono::seconds least_grace{5};

// For work that can go on without the client: how long a silent daemon may hold up the reply.
std::chrono::milliseconds short_timeout(const Config& config) {
  return std::min<std::chrono::milliseconds>(
      std::chrono::seconds(5), std::chrono::milliseconds(config.timeout) / server_timeout_divisor);
}

}  // namespace

ManagerState::ManagerState(EventLoop& loop, Disk& disk, const std::string& directory,
                           const Config& config, const Key& key, bool may_be_new)
    : boot(disk.boot()),
      links(key, std::chrono::milliseconds(config.timeout) / server_timeout_divisor),
      catalog(disk, directory + "/catalog.db", config.servers, may_be_new, catalog_syncs),
      reserve(disk, directory + "/reserve"),
      mounts(disk, directory, std::max(config.reconnect, least_grace), short_timeout(config)),
      reaper(loop, *this, short_timeout(config)) {
  for (const uint64_t file : catalog.subfiles().nameless()) nameless.insert(file);
  // SQLite syncs the name of its log too, but takes no notice if that fails.
  disk.sync_directory(directory);
  for (int32_t i = 0; i < config.servers; ++i) servers.push_back({i});
  for (int32_t i = 0; i < config.cache_managers; ++i) caches.push_back({.index = i, .cache = true});
}

void ManagerState::require_server(int32_t index) const {
  if (index >= 0 && index < std::ssize(servers)) return;
  throw Error(Code::invalid_argument,
              fmt::format("there is no I/O server {}: they are numbered 0 to {}", index,
                          servers.size() - 1));
}

Ticket ManagerState::ticket_for_new(std::string path, const Attributes& attributes,
                                    std::vector<FallsSet> subfiles) const {
  Ticket ticket{.path = std::move(path),
                .attributes = attributes,
                .subfiles = std::move(subfiles),
                .manager_boot = boot,
                .used = std::vector<uint32_t>()};
  ticket.servers.reserve(attributes.striping.factor);
  for (int32_t i = 0; i < attributes.striping.factor; ++i) {
    ticket.servers.push_back(servers.at(catalog.subfiles().server_of(attributes.striping, i)));
  }
  return ticket;
}

Ticket ManagerState::ticket_for(std::string path, const Attributes& attributes,
                                const Requester& requester) {
  requester.reserve(attributes.striping.factor * memory_per_subfile);
  Ticket ticket = ticket_for_new(std::move(path), attributes,
                                 catalog.tree().subfiles_of(attributes, requester.memory));
  ticket.used = catalog.subfiles().used(attributes);
  return ticket;
}

Attributes ManagerState::require_file(uint64_t file) {
  if (const auto found = catalog.find_file(file)) return *found;
  throw Error(Code::stale, "the file was deleted or given another layout");
}

FileUsage ManagerState::usage_of(uint64_t file) {
  const Attributes attributes = require_file(file);
  return {catalog.subfiles().used(attributes), attributes.modified_ns, boot};
}

void ManagerState::reclaim(const Catalog::Dropped& dropped) {
  if (dropped.kept) nameless.insert(dropped.file);
  for (const int32_t server : dropped.servers) reaper.wake(server);
}

void ManagerState::discard_unkept(MutexLock& lock) {
  mounts.forget_absent();
  const auto unkept = [this](uint64_t file) REQUIRES(mutex) {
    return !pending_creates.contains(file) && !is_kept(file);
  };
  if (std::ranges::none_of(nameless, unkept)) return;
  try {
    await_writable(lock);
    std::vector<uint64_t> files;
    std::ranges::copy_if(nameless, std::back_inserter(files), unkept);
    Catalog::Dropped dropped;
    reserve.spend_on([&]() REQUIRES(mutex) { dropped = catalog.discard_nameless(files); });
    for (const uint64_t file : files) nameless.erase(file);
    reclaim(dropped);
  } catch (const Error& error) {
    spdlog::warn("the space of a deleted file is not freed yet: {}", error.what());
  }
}

ListingLeases::Recall ManagerState::recall_listings(std::initializer_list<Path> names,
                                                    MountId author) {
  ListingLeases::Recall recall;
  if (!listings.any()) return recall;
  for (const Path& name : names)
    listings.recall(catalog.tree().walk(name, Follow::no).back().place.directory, author, recall);
  return recall;
}

ListingLeases::Recall ManagerState::recall_listings(uint64_t entry, MountId author) {
  ListingLeases::Recall recall;
  if (!listings.any()) return recall;
  if (const DirectoryTree::Step step = catalog.tree().step_to(entry); step.entry)
    listings.recall(step.place.directory, author, recall);
  return recall;
}

void ManagerState::announce(uint64_t file, MountId author, MutexLock& lock) {
  const ListingLeases::Recall recall = recall_listings(file, author);
  mounts.await(mounts.give_notice(file, holds.mounts_holding(file), author), lock);
  listings.await(recall, lock);
}

}  // namespace clf

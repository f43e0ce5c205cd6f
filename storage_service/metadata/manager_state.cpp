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

void postpone(const Error& error) {
  spdlog::warn("the space of a deleted file is not freed yet: {}", error.what());
}

// For work that can go on without the client: how long a silent daemon may hold up the reply.
std::chrono::milliseconds short_timeout(const Config& config) {
  return std::min<std::chrono::milliseconds>(
      std::chrono::seconds(5), std::chrono::milliseconds(config.timeout) / server_timeout_divisor);
}

}  // namespace

ManagerState::ManagerState(Disk& disk, const std::string& directory, const Config& config,
                           const Key& key, bool may_be_new)
    : boot(disk.boot()),
      links(std::make_shared<LinkPool>(
          key, std::chrono::milliseconds(config.timeout) / server_timeout_divisor)),
      catalog(directory + "/catalog.db", config.servers, may_be_new),
      reserve(disk, directory + "/reserve"),
      mounts(disk, directory, std::max(config.reconnect, least_grace), short_timeout(config)),
      reaper_(links, short_timeout(config), [this](const Orphan& orphan) {
        const MutexLock lock(mutex);
        note_removed({orphan});
      }) {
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

Ticket ManagerState::ticket_for(std::string path, const Attributes& attributes,
                                std::vector<FallsSet> subfiles) const {
  Ticket ticket{.path = std::move(path),
                .attributes = attributes,
                .subfiles = std::move(subfiles),
                .manager_boot = boot};
  for (int32_t i = 0; i < attributes.striping.factor; ++i) {
    ticket.servers.push_back(servers.at(catalog.server_of(attributes.striping, i)));
  }
  return ticket;
}

Ticket ManagerState::ticket_for(std::string path, const Attributes& attributes,
                                const Requester& requester) {
  requester.reserve(attributes.striping.factor * memory_per_subfile);
  return ticket_for(std::move(path), attributes,
                    catalog.tree().subfiles_of(attributes, requester.memory));
}

std::vector<Orphan> ManagerState::discard(std::vector<Orphan> orphans, MutexLock& lock) {
  std::erase_if(orphans, [&](const Orphan& orphan) REQUIRES(mutex) {
    if (is_kept(orphan.subfile.file)) kept[orphan.subfile.file].push_back(orphan);
    return in_use(orphan.subfile.file);
  });
  if (orphans.empty()) return {};
  try {
    catalog.recover();  // Or a failed commit could still give them a name.
  } catch (const Error& error) {
    postpone(error);
    return {};
  }
  const std::vector<ServerAddress> addresses = servers;
  auto removed = while_unlocked(lock, [&] { return reaper_.remove(orphans, addresses); });
  note_removed(removed);
  return removed;
}

void ManagerState::note_removed(const std::vector<Orphan>& removed) {
  try {
    catalog.intent_log().forget(removed);
    reserve.refill();
  } catch (const Error& error) {
    postpone(error);
  }
}

void ManagerState::discard_unkept(MutexLock& lock) {
  mounts.forget_absent();
  std::vector<Orphan> orphans;
  std::erase_if(kept, [&](const auto& file) REQUIRES(mutex) {
    if (is_kept(file.first)) return false;
    orphans.insert(orphans.end(), file.second.begin(), file.second.end());
    return true;
  });
  discard(std::move(orphans), lock);
}

void ManagerState::announce(uint64_t file, MountId author, MutexLock& lock) {
  mounts.await(mounts.give_notice(file, holds.mounts_holding(file), author), lock);
}

}  // namespace clf

#include "storage_service/rpc/file_servers.hpp"

#include <fmt/core.h>

namespace clf {

FileServers::FileServers(ListServers list_servers, Subfiles subfiles, bool writable,
                         std::chrono::milliseconds timeout)
    : list_servers_(std::move(list_servers)),
      writable_(writable),
      timeout_(timeout),
      subfiles_(std::make_shared<const Subfiles>(std::move(subfiles))) {}

std::shared_ptr<const Subfiles> FileServers::current() const {
  const MutexLock lock(mutex_);
  return subfiles_;
}

std::shared_ptr<const void> FileServers::pin(std::set<int32_t> servers) {
  auto pin = std::make_shared<const Pin>(std::move(servers));
  const MutexLock lock(mutex_);
  std::erase_if(pins_, [](const auto& each) { return each.expired(); });
  pins_.push_back(pin);
  return pin;
}

FileServers::Pin FileServers::pinned() const {
  Pin all;
  for (const auto& each : pins_) {
    if (const auto pin = each.lock()) all.insert(pin->begin(), pin->end());
  }
  return all;
}

void FileServers::require_same_boots() const {
  const MutexLock lock(mutex_);
  if (reboot_) throw Error(*reboot_);
}

// A writer must not follow a server across a reboot: it could read old bytes in place of its own.
std::optional<int32_t> FileServers::relocate() {
  std::vector<ServerAddress> joined;
  try {
    joined = list_servers_();
  } catch (const Error&) {
    return std::nullopt;  // Try the old addresses again, so that an error names the server.
  }
  const MutexLock lock(mutex_);
  const Pin fixed = pinned();
  std::vector<ServerAddress> servers = subfiles_->servers();
  bool moved = false;
  for (ServerAddress& server : servers) {
    if (server.index >= std::ssize(joined)) continue;
    const ServerAddress& found = joined[server.index];
    if (found.address.empty() ||
        (found.incarnation == server.incarnation && !server.address.empty()))
      continue;
    if (fixed.contains(server.index)) return server.index;
    if (server.boot != 0 && server.boot != found.boot) {
      reboot_ =
          Error(Code::io, fmt::format("the host of I/O server {} has restarted since the file "
                                      "was opened, so writes that were not synced may be lost",
                                      server.index));
    }
    server = found;
    moved = true;
  }
  if (reboot_ && writable_) throw Error(*reboot_);
  if (moved) subfiles_ = std::make_shared<const Subfiles>(subfiles_->at(std::move(servers)));
  return std::nullopt;
}

std::shared_ptr<const Subfiles> FileServers::relocate_after(
    const Error& failure, const std::shared_ptr<const Subfiles>& tried) {
  if (const auto server = relocate()) {
    throw Error(Code::io, fmt::format("a lock was lost: I/O server {} has restarted", *server));
  }
  const MutexLock lock(mutex_);
  if (subfiles_ == tried && !pinned().empty()) throw Error(failure);
  return subfiles_;
}

}  // namespace clf

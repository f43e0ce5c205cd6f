#include "storage_service/metadata/mounts.hpp"

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <charconv>

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view marker_prefix = "mount-";
constexpr size_t max_mounts = 16'384;
// How often a watch that waits looks whether its client has gone.
constexpr auto check_interval = 200ms;
constexpr std::chrono::milliseconds max_watch = 1min;

// A failure is only logged, since the service must also start and run on a full disk.
template <typename Change>
void change_markers(Change change) {
  try {
    change();
  } catch (const Error& error) {
    spdlog::warn("the list of mounts for the next start is not up to date: {}", error.what());
  }
}

}  // namespace

Mounts::Mounts(Disk& disk, std::string directory, std::chrono::milliseconds grace,
               std::chrono::milliseconds timeout)
    : disk_(disk), directory_(std::move(directory)), grace_(grace), timeout_(timeout) {
  disk_.list(directory_, [&](std::string_view name) {
    uint64_t number = 0;
    if (name.starts_with(marker_prefix))
      std::from_chars(name.data() + marker_prefix.size(), name.data() + name.size(), number, 16);
    if (const MountId id{number}; id != MountId::none) {
      Mount& mount = add(id);
      mount.lost_all_holds = true;
      renewing_.insert(id);
    }
    return true;
  });
}

std::string Mounts::marker(MountId id) const {
  return fmt::format("{}/{}{:x}", directory_, marker_prefix, static_cast<uint64_t>(id));
}

Mounts::Mount& Mounts::add(MountId id) {
  Mount& mount = mounts_[id];
  mount.grace_ends = Clock::now() + grace_;
  ask_to_start_over(mount);
  return mount;
}

Mounts::Mount& Mounts::find_or_add(MountId id) {
  if (const auto found = mounts_.find(id); found != mounts_.end()) return found->second;
  change_markers([&] { disk_.create(marker(id)); });
  ++markers_made_;
  return add(id);
}

void Mounts::register_mount(MountId id, MutexLock& lock) {
  if (id == MountId::none) return;
  if (mounts_.size() >= max_mounts && !mounts_.contains(id))
    throw Error(Code::limit, fmt::format("there are {} mounts, which is the limit", max_mounts));
  for (find_or_add(id); markers_synced_ < markers_made_; find_or_add(id)) {
    const uint64_t made = markers_made_;
    while_unlocked(lock, [&] { change_markers([&] { disk_.sync_directory(directory_); }); });
    markers_synced_ = std::max(markers_synced_, made);
  }
}

void Mounts::forget(MountId id) {
  if (mounts_.erase(id) == 0) return;
  renewing_.erase(id);
  change_markers([&] { disk_.remove(marker(id)); });
  done_.notify_all();
}

void Mounts::forget_absent() {
  std::vector<MountId> absent;
  for (const auto& [id, mount] : mounts_) {
    if (mount.watcher == nullptr && Clock::now() >= mount.grace_ends) absent.push_back(id);
  }
  for (const MountId id : absent) {
    if (renewing_.contains(id))
      spdlog::warn("a mount has not come back, so the files that it had open count as closed");
    forget(id);
  }
}

void Mounts::number_notice(Mount& mount) {
  if (mount.given++ == mount.done) mount.last_progress = Clock::now();
  given_.notify_all();
}

void Mounts::ask_to_start_over(Mount& mount) {
  mount.unsent = {.start_over = true};
  number_notice(mount);
  mount.renewal = mount.given;
}

void Mounts::note_lost_hold(MountId id, uint64_t file) {
  Mount& mount = find_or_add(id);
  mount.grace_ends = Clock::now() + grace_;
  mount.lost_holds.insert(file);
  renewing_.insert(id);
  ask_to_start_over(mount);
}

void Mounts::note_end(const Requester& requester, bool leases_run) {
  std::vector<MountId> idle;
  for (auto& [id, mount] : mounts_) {
    if (mount.watcher != &requester) continue;
    mount.watcher = nullptr;
    mount.grace_ends = Clock::now() + grace_;
    if (!renewing_.contains(id) && !leases_run) idle.push_back(id);
  }
  for (const MountId id : idle) forget(id);
}

Notices Mounts::watch(const WatchRequest& request, const Requester& requester, MutexLock& lock) {
  const MountId id = request.mount;
  require(id != MountId::none, "it names no mount");
  register_mount(id, lock);
  requester.require_present();
  if (Mount& mount = mounts_.at(id); std::exchange(mount.watcher, &requester) != &requester) {
    ask_to_start_over(mount);
  } else {
    mount.done = mount.sent;
    mount.last_progress = Clock::now();
    if (mount.done >= mount.renewal) {
      mount.lost_holds.clear();
      mount.lost_all_holds = false;
      renewing_.erase(id);
    }
    done_.notify_all();
  }

  const auto until =
      Clock::now() + std::clamp(std::chrono::milliseconds(request.max_wait_ms), 0ms, max_watch);
  while (true) {
    const auto found = mounts_.find(id);
    if (found == mounts_.end() || found->second.watcher != &requester)
      throw Error(Code::unreachable, "the mount has left this connection");
    if (Mount& mount = found->second; mount.given > mount.sent || Clock::now() >= until) {
      mount.sent = mount.given;
      return std::exchange(mount.unsent, {});
    }
    given_.wait_for(lock, check_interval);
    requester.require_present();
  }
}

bool Mounts::may_hold(uint64_t file) const {
  return std::ranges::any_of(renewing_, [&](MountId id) { return mounts_.at(id).may_hold(file); });
}

std::vector<MountId> Mounts::give_notice(uint64_t file, std::vector<MountId> holders,
                                         MountId author) {
  for (const MountId id : renewing_) {
    if (mounts_.at(id).may_hold(file)) holders.push_back(id);
  }
  // One that is not listed starts over when it comes back.
  std::erase_if(holders, [&](MountId id) { return id == author || !mounts_.contains(id); });
  for (const MountId id : holders) {
    Mount& mount = mounts_.at(id);
    std::vector<uint64_t>& files = mount.unsent.changed_files;
    if (!mount.unsent.start_over && std::ranges::count(files, file) == 0) files.push_back(file);
    number_notice(mount);
  }
  return holders;
}

void Mounts::await(const std::vector<MountId>& told, MutexLock& lock) {
  std::map<MountId, uint64_t> notices;
  for (const MountId id : told) notices[id] = mounts_.at(id).given;
  for (const auto& [id, notice] : notices) {
    for (auto found = mounts_.find(id); found != mounts_.end() && found->second.done < notice;
         found = mounts_.find(id)) {
      const Clock::time_point until = found->second.last_progress + timeout_;
      if (Clock::now() >= until) {
        spdlog::warn("a mount does not answer, so its mappings of a changed file may be outdated");
        break;
      }
      done_.wait_until(lock, until);
    }
  }
}

std::vector<MountId> Mounts::ids() const {
  std::vector<MountId> ids;
  ids.reserve(mounts_.size());
  for (const auto& [id, mount] : mounts_) ids.push_back(id);
  return ids;
}

// A mount that is not listed starts over with its first notice, which drops its listings too.
uint64_t Mounts::recall_listings(MountId id) {
  const auto found = mounts_.find(id);
  if (found == mounts_.end()) return 1;
  found->second.unsent.listings_recalled = true;
  number_notice(found->second);
  return found->second.given;
}

void Mounts::await_notice(MountId id, uint64_t notice, Clock::time_point until, MutexLock& lock) {
  const auto has_acted = [&] { return mounts_.contains(id) && mounts_.at(id).done >= notice; };
  while (!has_acted() && Clock::now() < until) done_.wait_until(lock, until);
}

}  // namespace clf

#include "tools/mount/listings.hpp"

#include <algorithm>

#include "base/error.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

// No more than one reply of the metadata manager holds.
constexpr size_t names_in_a_page = 1024;

}  // namespace

struct Listings::Snapshot {
  struct Page {
    Deadline expiry;
    uint64_t changes = 0;
    std::map<std::string, Attributes> entries;
  };

  std::optional<size_t> position_of(const std::string& name) const {
    const auto found = std::ranges::lower_bound(names, name);
    if (found == names.end() || *found != name) return std::nullopt;
    return found - names.begin();
  }

  bool may_answer(size_t position) const { return !used[position] || position == current; }
  void retire(size_t position) {
    used[position] = true;
    if (position == current) current.reset();
  }

  pid_t reader = 0;
  std::vector<std::string> names;
  // Those that anybody has looked up. A listing must not undo a later answer in the kernel.
  std::vector<bool> used;
  // Each is fetched only once, so that look-ups in any order cost little more than without it.
  std::map<size_t, Page> pages;
  std::optional<size_t> current;  // The used name that the reader is still examining.
};

Listings::Reading::Reading(Listings& listings, pid_t reader, NodeId directory,
                           std::vector<std::string> names)
    : listings_(listings) {
  const size_t count = names.size();
  auto snapshot =
      std::make_shared<Snapshot>(Snapshot{reader, std::move(names), std::vector<bool>(count)});
  const MutexLock lock(listings.mutex_);
  place_ = listings.snapshots_.emplace(directory, std::move(snapshot));
}

Listings::Reading::~Reading() {
  const MutexLock lock(listings_.mutex_);
  listings_.last_listed_.erase(place_->second->reader);
  listings_.snapshots_.erase(place_);
}

Listings::Change::Change(Listings& listings) : listings_(listings) {
  ++listings.changes_under_way_;
  ++listings.changes_;
}

// The caller's own listing, if that may answer for the name. It retires the name in all others.
std::shared_ptr<Listings::Snapshot> Listings::snapshot_for(pid_t caller, const Dentry& dentry) {
  std::shared_ptr<Snapshot> own;
  for (auto [each, end] = snapshots_.equal_range(dentry.directory); each != end; ++each) {
    Snapshot& snapshot = *each->second;
    const std::optional<size_t> position = snapshot.position_of(dentry.name);
    if (!position || !snapshot.may_answer(*position)) continue;
    // A caller in another PID namespace has the id 0, and cannot be told from others.
    if (!own && caller != 0 && snapshot.reader == caller) {
      own = each->second;
    } else {
      snapshot.retire(*position);
    }
  }
  return own;
}

std::optional<Attributes> Listings::look_up(pid_t caller, const Dentry& dentry,
                                            const FetchPage& fetch) {
  MutexLock lock(mutex_);
  last_listed_.erase(caller);
  const std::shared_ptr<Snapshot> snapshot = snapshot_for(caller, dentry);
  if (!snapshot) return std::nullopt;
  const size_t position = snapshot->position_of(dentry.name).value();
  const size_t first = position / names_in_a_page * names_in_a_page;
  const auto [place, is_new] = snapshot->pages.try_emplace(first);
  Snapshot::Page& page = place->second;
  if (is_new) {
    page = {deadline_after(listing_lease), changes_};
    std::vector<ListedEntry> fetched;
    try {
      if (changes_under_way_ == 0)
        fetched = while_unlocked(
            lock, [&] { return fetch(first == 0 ? "" : snapshot->names[first - 1]); });
    } catch (const Error&) {
      // The look-up of the name itself tells the cause.
    }
    for (ListedEntry& entry : fetched) {
      // A path may lead through a directory or a link, and must then lead where it does now.
      if (entry.complete && entry.attributes.is_file())
        page.entries.emplace(std::move(entry.name), std::move(entry.attributes));
    }
  }
  const bool outdated = !snapshot->may_answer(position);
  snapshot->retire(position);
  if (Deadline::clock::now() > page.expiry || page.changes != changes_) page.entries.clear();
  const auto found = page.entries.find(dentry.name);
  if (found == page.entries.end() || outdated) return std::nullopt;
  snapshot->current = position;
  last_listed_[caller] = {found->second.id, snapshot};
  return found->second;
}

bool Listings::take_listed(pid_t caller, NodeId file) {
  const MutexLock lock(mutex_);
  const auto listed = last_listed_.extract(caller);
  if (!listed || listed.mapped().file != file) return false;
  listed.mapped().snapshot->current.reset();
  return true;
}

}  // namespace clf

#include "storage_service/metadata/holds.hpp"

#include <fmt/core.h>

#include <utility>

#include "base/error.hpp"
#include "base/ids.hpp"

namespace clf {
namespace {

bool needs_hold(const OpenOptions& options) {
  return !options.read_only || options.keep_if_deleted;
}

}  // namespace

void Holds::require_room(const OpenOptions& options) const {
  if (!needs_hold(options) || holds_.size() < max_holds) return;
  throw Error(Code::limit, fmt::format("{} files are open, which is the limit", max_holds));
}

uint64_t Holds::note_open(uint64_t file, const void* session, MountId mount,
                          const OpenOptions& options, bool created) {
  if (const auto use = files_.find(file); use != files_.end())
    use->second.seen_only_by_creator = false;
  if (!needs_hold(options)) return 0;
  const uint64_t id = random_id();
  add(id, {file, session, mount, !options.read_only, options.keep_if_deleted}, created);
  return id;
}

bool Holds::renew(const HeldFile& held, const void* session, MountId mount) {
  const bool still_private = private_file(held.hold).has_value();
  // The manager knows better if the file has got a new id, which the client may have yet to hear.
  const uint64_t file = still_private ? holds_.at(held.hold).file : held.file;
  release(held.hold);
  if (holds_.size() >= max_holds) return false;
  if (held.writes || held.keeps)
    add(held.hold, {file, session, mount, held.writes, held.keeps}, still_private);
  return true;
}

void Holds::add(uint64_t id, Hold hold, bool created) {
  holds_[id] = hold;
  ++count_;
  sessions_[hold.session].insert(id);
  Use& use = files_[hold.file];
  use.writers += hold.writes ? 1 : 0;
  use.keepers += hold.keeps ? 1 : 0;
  if (hold.mount != MountId::none) ++use.mounts[hold.mount];
  use.seen_only_by_creator = created;
}

std::optional<Holds::Hold> Holds::release(uint64_t hold) {
  const auto node = holds_.extract(hold);
  if (!node) return std::nullopt;
  --count_;
  const Hold& ended = node.mapped();
  sessions_[ended.session].erase(hold);
  Use& use = files_[ended.file];
  use.writers -= ended.writes ? 1 : 0;
  use.keepers -= ended.keeps ? 1 : 0;
  if (ended.mount != MountId::none && --use.mounts[ended.mount] == 0) use.mounts.erase(ended.mount);
  if (use.writers == 0 && use.keepers == 0) files_.erase(ended.file);
  return ended;
}

std::vector<Holds::Hold> Holds::release_each(const std::set<uint64_t>& holds) {
  std::vector<Hold> ended;
  for (const uint64_t hold : holds) {
    if (const auto each = release(hold)) ended.push_back(*each);
  }
  return ended;
}

std::vector<Holds::Hold> Holds::release_all(const void* session) {
  std::vector<Hold> ended = release_each(std::exchange(sessions_[session], {}));
  sessions_.erase(session);
  return ended;
}

std::vector<Holds::Hold> Holds::release_all(MountId mount) {
  std::set<uint64_t> its_holds;
  for (const auto& [id, hold] : holds_) {
    if (hold.mount == mount) its_holds.insert(id);
  }
  return release_each(its_holds);
}

std::vector<MountId> Holds::mounts_holding(uint64_t file) const {
  std::vector<MountId> mounts;
  if (const auto use = files_.find(file); use != files_.end()) {
    for (const auto& [mount, holds] : use->second.mounts) mounts.push_back(mount);
  }
  return mounts;
}

bool Holds::is_written(uint64_t file) const {
  return files_.contains(file) && files_.at(file).writers > 0;
}

bool Holds::is_kept(uint64_t file) const {
  return files_.contains(file) && files_.at(file).keepers > 0;
}

std::optional<uint64_t> Holds::private_file(uint64_t hold) const {
  const auto found = holds_.find(hold);
  if (found == holds_.end() || !files_.at(found->second.file).seen_only_by_creator)
    return std::nullopt;
  return found->second.file;
}

void Holds::follow(uint64_t hold, uint64_t file) {
  Hold moved = holds_.at(hold);
  moved.file = file;
  release(hold);
  add(hold, moved, true);
}

}  // namespace clf

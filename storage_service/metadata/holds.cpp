#include "storage_service/metadata/holds.hpp"

#include <fmt/core.h>

#include <utility>

#include "falls_core/error.hpp"
#include "rdma_transport/key.hpp"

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

uint64_t Holds::note_open(uint64_t file, const void* session, const OpenOptions& options,
                          bool created) {
  if (const auto use = files_.find(file); use != files_.end())
    use->second.seen_only_by_creator = false;
  if (!needs_hold(options)) return 0;
  const uint64_t id = random_id();
  add(id, {file, session, !options.read_only, options.keep_if_deleted}, created);
  return id;
}

void Holds::add(uint64_t id, Hold hold, bool created) {
  holds_[id] = hold;
  ++count_;
  sessions_[hold.session].insert(id);
  Use& use = files_[hold.file];
  use.writers += hold.writes ? 1 : 0;
  use.keepers += hold.keeps ? 1 : 0;
  use.seen_only_by_creator = created;
}

void Holds::release(uint64_t hold) {
  const auto node = holds_.extract(hold);
  if (!node) return;
  --count_;
  const Hold& ended = node.mapped();
  sessions_[ended.session].erase(hold);
  Use& use = files_[ended.file];
  use.writers -= ended.writes ? 1 : 0;
  use.keepers -= ended.keeps ? 1 : 0;
  if (use.writers == 0 && use.keepers == 0) files_.erase(ended.file);
}

void Holds::release_all(const void* session) {
  for (const uint64_t hold : std::exchange(sessions_[session], {})) release(hold);
  sessions_.erase(session);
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

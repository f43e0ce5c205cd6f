#include "storage_service/access/merger.hpp"

namespace clf {
namespace {

// A group whose ranks never all finish is dropped after this long without a request.
constexpr std::chrono::seconds abandoned_after{60};
constexpr std::chrono::seconds sweep_interval{1};

// A slot is the 200 bytes or so that it takes to note one rank of one group.
constexpr int64_t max_slots = int64_t{1} << 20;

}  // namespace

Merger::GroupKey Merger::key_of(const AccessRequest& request) {
  const Membership& membership = request.membership.value();
  GroupKey key{membership.collective, request.subfile, request.write, std::nullopt};
  if (membership.members == Membership::opportunistic)
    std::get<Settings>(key).emplace(request.sieving, membership.window_size);
  return key;
}

std::shared_ptr<MergeGroup> Merger::find_group(const GroupKey& key, const Membership& membership) {
  const auto now = MergeGroup::Clock::now();
  const MutexLock lock(mutex_);
  if (const bool full = slots_ >= max_slots; full || now >= next_sweep_) {
    next_sweep_ = now + sweep_interval;
    std::erase_if(groups_, [&](const auto& each) {
      const Entry& entry = each.second;
      return entry.group.use_count() == 1 && (full || now - entry.last_request > abandoned_after);
    });
    if (slots_ >= max_slots) return nullptr;
  }
  auto found = groups_.find(key);
  if (found == groups_.end()) {
    const auto group = std::make_shared<MergeGroup>(membership, timeout_, threads_, slots_);
    found = groups_.emplace(key, Entry{group}).first;
  }
  found->second.last_request = now;
  return found->second.group;
}

void Merger::serve(const AccessRequest& request, Chunk& chunk, const ServeWindow& serve_window) {
  const GroupKey key = key_of(request);
  auto group = find_group(key, request.membership.value());
  if (!group) return;
  counters_.merge_timeouts += group->serve(request, chunk, serve_window);
  // The last to leave removes it.
  const MutexLock lock(mutex_);
  if (group.use_count() == 2 && group->complete()) groups_.erase(key);
  group.reset();
}

void Merger::pass(const AccessRequest& request) {
  Chunk nothing;
  serve(request, nothing, {});
}

}  // namespace clf

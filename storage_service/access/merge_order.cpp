#include "storage_service/access/merge_order.hpp"

#include <algorithm>
#include <utility>

#include "storage_service/protocol/records.hpp"

namespace clf {
namespace {

// An offset between a rank's chunk and its next, at the edge of a cache block if there is one.
int64_t break_before_next(const MergeOrder::Rank& rank) {
  const int64_t edge = rank.next / cache_block_size * cache_block_size;
  return edge >= rank.chunk->rest().upper ? edge : rank.next;
}

}  // namespace

int64_t MergeOrder::window_start(const Rank& rank) const {
  return rank.offset / window_size_ * window_size_;
}

void MergeOrder::update(Rank& rank) {
  if (const auto place = std::exchange(rank.place_, std::nullopt)) ranks_.erase(*place);
  if (rank.offset >= rank.end || rank.skipped) return;
  const Ranks::key_type key{window_start(rank), rank.chunk != nullptr, rank.offset, rank.number};
  rank.place_ = ranks_.emplace(key, &rank).first;
}

// A window ends before any rank's next chunk, which cannot arrive until the present one is served.
MergeOrder::Window MergeOrder::window_from(Ranks::const_iterator first) const {
  Window window{{}, window_end(first->second->offset, window_size_)};
  for (auto it = first; it != ranks_.end() && it->second->offset < window.upper; ++it) {
    Rank& rank = *it->second;
    window.ranks.push_back(&rank);
    if (rank.next < rank.end) window.upper = std::min(window.upper, break_before_next(rank));
  }
  return window;
}

std::optional<MergeOrder::Window> MergeOrder::ready(const Wanted& wanted) const {
  int64_t held_up_until = 0;
  for (auto it = ranks_.begin(); it != ranks_.end(); ++it) {
    const Rank& rank = *it->second;
    if (rank.chunk != nullptr && window_start(rank) >= held_up_until) {
      if (Window window = window_from(it); wanted(window)) return window;
    }
    held_up_until = std::max(held_up_until, rank.end);
    // Mostly the first absent rank holds up all, which keeps this short for many ranks.
    if (held_up_until > window_start(*ranks_.rbegin()->second)) break;
  }
  return std::nullopt;
}

}  // namespace clf

#include "storage_service/cache/block_cache.hpp"
#include "base/ids.hpp"

#include <algorithm>
#include <cstring>

namespace clf {
namespace {

// The generation under which the blocks of peers are kept, by their tokens.
constexpr uint64_t guests = 0;
// A peer drops a block without telling its home, so the oldest notes of where blocks went are
// dropped.
constexpr int64_t notes_per_block = 16;

int64_t age_ms(std::chrono::steady_clock::time_point last_use) {
  return std::chrono::duration_cast<std::chrono::milliseconds>(std::chrono::steady_clock::now() -
                                                               last_use)
      .count();
}

std::string as_string(const BlockCache::Block& block) {
  return {reinterpret_cast<const char*>(block.data()), block.size()};
}

}  // namespace

BlockCache::Pin BlockCache::fresh_block() {
  std::unique_ptr<Block> block;
  if (const MutexLock lock(spare_mutex_); !spare_.empty()) {
    block = std::move(spare_.back());
    spare_.pop_back();
  }
  if (!block) block = std::make_unique_for_overwrite<Block>();
  ++in_use_;
  return {block.release(), [this](Block* used) {
            std::unique_ptr<Block> owned(used);
            --in_use_;
            const MutexLock lock(spare_mutex_);
            spare_.push_back(std::move(owned));
          }};
}

// Finds the entry, and first waits for its eviction to end if one is under way.
BlockCache::Entries::iterator BlockCache::find_after_eviction(Key key, MutexLock& lock) {
  auto entry = entries_.end();
  left_.wait(lock, [&]() REQUIRES(mutex_) {
    return (entry = entries_.find(key)) == entries_.end() || !entry->second.leaving;
  });
  return entry;
}

void BlockCache::remove(Entries::iterator entry) {
  if (!entry->second.leaving) (entry->second.block ? here_ : away_).erase(entry->second.place);
  entries_.erase(entry);
}

BlockCache::Entries::iterator BlockCache::oldest_unpinned() {
  for (const auto& [last_use, key] : here_) {
    if (const auto entry = entries_.find(key); entry->second.block.use_count() == 1) return entry;
  }
  return entries_.end();
}

// Offers the block to a peer, with the lock released. A block that was kept for a peer is dropped.
BlockCache::Pin BlockCache::evict(Entries::iterator victim, MutexLock& lock) {
  const Key key = victim->first;
  Pin block = victim->second.block;
  if (key.first == guests) {
    remove(victim);
    return block;
  }
  const KeepBlockRequest offer{
      {}, random_id(), age_ms(victim->second.place->first), as_string(*block)};
  here_.erase(victim->second.place);
  victim->second.leaving = true;
  const auto peer = while_unlocked(lock, [&] { return peers_.place(offer); });
  left_.notify_all();
  victim = entries_.find(key);
  if (victim == entries_.end()) return block;
  if (!peer) {
    remove(victim);
    return block;
  }
  ++moved_out_;
  victim->second = {nullptr, false, *peer, offer.token, away_.emplace(Clock::now(), key)};
  if (std::ssize(away_) > notes_per_block * capacity_) remove(entries_.find(away_.begin()->second));
  return block;
}

BlockCache::Pin BlockCache::allocate() {
  MutexLock lock(mutex_);
  // When all are pinned the capacity is passed for a moment, by no more than the callers hold.
  while (in_use_ >= capacity_) {
    const auto victim = oldest_unpinned();
    if (victim == entries_.end()) break;
    if (Pin block = evict(victim, lock); in_use_ <= capacity_) return block;
  }
  return fresh_block();
}

BlockCache::Pin BlockCache::find(Key key) {
  MutexLock lock(mutex_);
  const auto entry = find_after_eviction(key, lock);
  if (entry == entries_.end()) return nullptr;
  if (entry->second.block) {
    here_.erase(entry->second.place);
    entry->second.place = here_.emplace(Clock::now(), key);
    return entry->second.block;
  }
  const Entry note = entry->second;
  remove(entry);
  lock.unlock();
  const std::string bytes = peers_.take(note.peer, note.token, true);
  if (bytes.size() != sizeof(Block)) return nullptr;
  Pin block = allocate();
  std::memcpy(block->data(), bytes.data(), bytes.size());
  insert(key, block);
  ++moved_back_;
  return block;
}

void BlockCache::insert(Key key, Pin block) {
  const MutexLock lock(mutex_);
  entries_[key] = {.block = std::move(block), .place = here_.emplace(Clock::now(), key)};
}

void BlockCache::erase(Key key) {
  MutexLock lock(mutex_);
  const auto entry = find_after_eviction(key, lock);
  if (entry == entries_.end()) return;
  const Entry note = entry->second;
  remove(entry);
  lock.unlock();
  if (!note.block) peers_.take(note.peer, note.token, false);
}

// The generation's blocks at peers can no longer be found, and age out there.
void BlockCache::erase_generation(uint64_t generation) {
  const MutexLock lock(mutex_);
  auto entry = entries_.lower_bound({generation, 0});
  while (entry != entries_.end() && entry->first.first == generation) remove(entry++);
}

CacheLoad BlockCache::load() {
  const MutexLock lock(mutex_);
  return {std::max<int64_t>(capacity_ - in_use_, 0),
          here_.empty() ? 0 : age_ms(here_.begin()->first)};
}

bool BlockCache::keep(const KeepBlockRequest& guest) {
  const Key key{guests, guest.token};
  const MutexLock lock(mutex_);
  if (guest.bytes.size() != sizeof(Block) || guest.age_ms < 0 || guest.age_ms > INT32_MAX ||
      entries_.contains(key))
    return false;
  if (in_use_ >= capacity_) {
    const auto victim = oldest_unpinned();
    if (victim == entries_.end() || age_ms(victim->second.place->first) <= guest.age_ms)
      return false;
    remove(victim);
  }
  Pin block = fresh_block();
  std::memcpy(block->data(), guest.bytes.data(), sizeof(Block));
  const auto last_use = Clock::now() - std::chrono::milliseconds(guest.age_ms);
  entries_[key] = {.block = std::move(block), .place = here_.emplace(last_use, key)};
  return true;
}

std::string BlockCache::give_back(uint64_t token) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find({guests, token});
  if (entry == entries_.end()) return {};
  std::string bytes = as_string(*entry->second.block);
  remove(entry);
  return bytes;
}

std::vector<Counter> BlockCache::counters() const {
  return {{"cache_bytes", in_use_ * cache_block_size},
          {"cache_moved_out", moved_out_},
          {"cache_moved_back", moved_back_}};
}

}  // namespace clf

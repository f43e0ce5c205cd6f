// A cache manager's memory: its own blocks, those that it keeps for peers, and where its evicted
// ones went. Only a block's home manager can find it, and a block moves but is never copied.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/cache/peers.hpp"

namespace clf {

// Safe for any number of threads, as long as only one at a time deals with a given key.
class BlockCache {
 public:
  using Block = std::array<std::byte, cache_block_size>;
  // A block is not evicted while someone has this.
  using Pin = std::shared_ptr<Block>;
  // A generation, which is one state of one file and never 0, and a block's number in it.
  using Key = std::pair<uint64_t, uint64_t>;

  BlockCache(int64_t capacity, Peers& peers) : capacity_(capacity), peers_(peers) {}

  // Null if neither this manager nor a peer has the block.
  Pin find(Key key);
  // Room for a block that the caller then fills and inserts. It may evict another.
  Pin allocate();
  void insert(Key key, Pin block);
  void erase(Key key);
  void erase_generation(uint64_t generation);

  // These serve the requests of peers, and wait for no other daemon.
  CacheLoad load();
  bool keep(const KeepBlockRequest& guest);
  std::string give_back(uint64_t token);

  std::vector<Counter> counters() const;

 private:
  using Clock = std::chrono::steady_clock;
  using Queue = std::multimap<Clock::time_point, Key>;

  struct Entry {
    Pin block;  // Null once the block has left.
    bool leaving = false;
    int32_t peer = 0;
    uint64_t token = 0;
    Queue::iterator place;  // In here_ or in away_, except while it is leaving.
  };
  using Entries = std::map<Key, Entry>;

  Entries::iterator find_after_eviction(Key key, MutexLock& lock) REQUIRES(mutex_);
  void remove(Entries::iterator entry) REQUIRES(mutex_);
  Entries::iterator oldest_unpinned() REQUIRES(mutex_);
  Pin evict(Entries::iterator victim, MutexLock& lock) REQUIRES(mutex_);
  Pin fresh_block();

  const int64_t capacity_;  // In blocks.
  Peers& peers_;

  // Blocks are recycled, since the allocator may not give back what many threads have freed.
  Mutex spare_mutex_;
  std::vector<std::unique_ptr<Block>> spare_ GUARDED_BY(spare_mutex_);
  std::atomic<int64_t> in_use_ = 0;

  Mutex mutex_;
  Condition left_;
  Entries entries_ GUARDED_BY(mutex_);
  Queue here_ GUARDED_BY(mutex_);  // By last use.
  Queue away_ GUARDED_BY(mutex_);
  std::atomic<int64_t> moved_out_ = 0;
  std::atomic<int64_t> moved_back_ = 0;
};

}  // namespace clf

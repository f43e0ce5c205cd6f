// The other cache managers, as places for blocks that this one has no room for.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/protocol/cache_requests.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads. A peer that fails is left alone for a while; nothing throws.
class Peers {
 public:
  Peers(LinkPool& links, int32_t own_index) : links_(links), own_index_(own_index) {}

  void update(const std::vector<ServerAddress>& managers);

  // Hands a block to the peer with the most room, or else to one whose oldest block is much older.
  // Returns the peer that has taken it.
  std::optional<int32_t> place(const KeepBlockRequest& block);
  // Gets a block back; the peer no longer has it then. Empty if it is gone, or not `wanted`.
  std::string take(int32_t peer, uint64_t token, bool wanted);

 private:
  using Clock = std::chrono::steady_clock;

  struct Peer {
    ServerAddress address;
    std::optional<CacheLoad> load;
    Clock::time_point ask_again;
  };

  template <typename Request>
  std::optional<typename Request::Reply> ask(int32_t peer, const Request& request);
  void note(int32_t peer, std::optional<CacheLoad> load);
  void refresh();

  LinkPool& links_;
  int32_t own_index_;
  Mutex mutex_;
  std::vector<Peer> peers_ GUARDED_BY(mutex_);
};

}  // namespace clf

// The requests that a cache manager serves. It also takes AccessRequests, as if manager i held
// subfile i of a file that is striped in cache blocks.
#pragma once

#include "storage_service/protocol/messages.hpp"

namespace clf {

// Sent before each collective. The manager drops blocks that it cached under other versions.
struct AttachRequest : RequestBase<Kind::attach> {
  Ticket ticket;
  std::vector<uint64_t> versions;
  std::vector<ServerAddress> managers;
  uint64_t digest = 0;  // Of `versions`. It is AccessRequest::version in writes to the manager.
};

struct CacheLoad {
  int64_t free_blocks = 0;
  int64_t oldest_age_ms = 0;
};

struct KeptBlock {
  bool kept = false;
  CacheLoad load;
};

struct TakenBlock {
  std::string bytes;
  CacheLoad load;
};

struct CacheLoadRequest : RequestBase<Kind::cache_load, CacheLoad> {};

// Offers a block that the sender is evicting. Only `token` finds it again.
struct KeepBlockRequest : RequestBase<Kind::keep_block, KeptBlock> {
  uint64_t token = 0;
  int64_t age_ms = 0;
  std::string bytes;
};

struct TakeBlockRequest : RequestBase<Kind::take_block, TakenBlock> {
  uint64_t token = 0;
  bool wanted = false;  // If false, the block is dropped and not returned.
};

}  // namespace clf

// The requests that a cache manager serves besides AccessRequests, which manager i takes as if it
// had subfile i of a file that is striped in blocks.
#pragma once

#include "storage_service/protocol/messages.hpp"

namespace clf {

// Before each collective. Blocks that were cached under other versions are forgotten.
struct AttachRequest : Asks<Kind::attach> {
  Ticket ticket;
  std::vector<uint64_t> versions;
  std::vector<ServerAddress> managers;
  uint64_t digest = 0;  // Of the versions. Writes to the manager carry it as theirs.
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

struct CacheLoadRequest : Asks<Kind::cache_load, CacheLoad> {};

// From a peer that evicts a block. Only `token` finds it again.
struct KeepBlockRequest : Asks<Kind::keep_block, KeptBlock> {
  uint64_t token = 0;
  int64_t age_ms = 0;
  std::string bytes;
};

struct TakeBlockRequest : Asks<Kind::take_block, TakenBlock> {
  uint64_t token = 0;
  bool wanted = false;  // Otherwise it is only dropped.
};

}  // namespace clf

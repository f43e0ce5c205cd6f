// Makes reads cold without privileges, and without disturbing other programs' files.
#pragma once

#include <cstdint>
#include <span>
#include <string>

namespace clf::bench {

// Drops the files under `directories` from this host's page cache. They must have been synced.
// Returns how many of their bytes are then not in memory.
int64_t evict(std::span<const std::string> directories);

// Throws if too little of a file of `size` bytes was evicted for its read to count as cold.
void require_evicted(int64_t evicted, int64_t size);

}  // namespace clf::bench

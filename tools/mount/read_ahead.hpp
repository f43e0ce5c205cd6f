// Fetches what a sequential reader will ask for next, so that the servers work while the kernel
// copies. The kernel's own read-ahead is 128 KiB unless root raises it, and none with direct I/O.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// Safe for any number of threads. It has none of its own: those that have answered a read go on to
// call fetch().
class ReadAhead {
 public:
  struct Block;
  struct Found {
    std::vector<std::span<std::byte>> pieces;  // All of the read, or none.
    std::vector<std::shared_ptr<Block>> blocks;
  };

  // To be called for every read. Blocks that were begun under another `generation` are dropped.
  Found find(Range read, uint64_t generation);
  // Returns when enough is fetched or under way. Errors are left for the read itself to meet.
  void fetch(File& file);

 private:
  std::vector<std::shared_ptr<Block>> advance(Range read, uint64_t generation);
  std::shared_ptr<Block> claim();

  Mutex mutex_;
  Range run_ GUARDED_BY(mutex_);  // What has been read without a jump.
  uint64_t generation_ GUARDED_BY(mutex_) = 0;
  bool continued_ GUARDED_BY(mutex_) = false;  // Whether the run has more than one read.
  bool at_end_ GUARDED_BY(mutex_) = false;
  std::deque<std::shared_ptr<Block>> blocks_ GUARDED_BY(mutex_);  // Adjacent, ascending.
};

}  // namespace clf

// Moves one window between a subfile and the fragments of one or more requests, in few disk calls.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/budget.hpp"
#include "base/mutex.hpp"
#include "storage_service/access/chunk.hpp"
#include "storage_service/access/counters.hpp"
#include "storage_service/access/disk_costs.hpp"
#include "storage_service/access/subfile.hpp"

namespace clf {

// Safe for any number of threads. There is at least one fragment, and none is empty. A single dense
// fragment may be of any size; otherwise they must lie within `largest_window` of each other.
// A call waits while too many others hold buffers.
class WindowIo {
 public:
  WindowIo(const DiskCosts& costs, int64_t largest_window, IoCounters& counters);

  // Sieves only if the fragments leave many small gaps. For `version`, see AccessRequest.
  void write(Subfile& subfile, std::vector<ChunkFragment> fragments, Sieving sieving,
             uint64_t owner, std::optional<uint64_t> version);
  // Reads zeros past the end of the subfile.
  void read(Subfile& subfile, std::span<const ChunkFragment> fragments, Sieving sieving);

 private:
  class Buffer;
  struct Allocation {
    Budget::Reservation reservation;
    Bytes bytes;
  };

  void write_extent(Subfile& subfile, std::span<const ChunkFragment> fragments, Sieving sieving);
  void read_extent(Subfile& subfile, std::span<const ChunkFragment> fragments, Sieving sieving);
  void write_piece(Subfile& subfile, int64_t offset, ByteSpan data);
  void read_piece(Subfile& subfile, int64_t offset, std::span<std::byte> data);

  DiskCosts costs_;
  IoCounters& counters_;
  Budget buffer_memory_;
  // The buffer that was used last is used next, while it is still in the processor's cache.
  Mutex mutex_;
  std::vector<Allocation> spare_buffers_ GUARDED_BY(mutex_);
};

}  // namespace clf

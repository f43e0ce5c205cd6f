// Moves one window between a subfile and the shares of one or more requests, in few disk calls.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "storage_service/io_server/chunk.hpp"
#include "storage_service/io_server/counters.hpp"
#include "storage_service/io_server/disk_costs.hpp"
#include "storage_service/io_server/subfile.hpp"

namespace clf {

// Safe for any number of threads. There is at least one share, and none is empty. A single dense
// share may be of any size; otherwise they must lie within max_window_size of each other.
class WindowIo {
 public:
  WindowIo(const DiskCosts& costs, IoCounters& counters) : costs_(costs), counters_(counters) {}

  // Reads the disk first only if the shares leave many small gaps. For `version`, see
  // AccessRequest.
  void write(Subfile& subfile, std::vector<Share> shares, Sieving sieving, uint64_t owner,
             std::optional<uint64_t> version);
  // Past the end of the subfile there are zeros.
  void read(Subfile& subfile, std::span<const Share> shares, Sieving sieving);

 private:
  class Buffer;

  void write_stretch(Subfile& subfile, std::span<const Share> shares, Sieving sieving);
  void read_stretch(Subfile& subfile, std::span<const Share> shares, Sieving sieving);
  void write_piece(Subfile& subfile, int64_t offset, ByteSpan data);
  void read_piece(Subfile& subfile, int64_t offset, std::span<std::byte> data);

  DiskCosts costs_;
  IoCounters& counters_;
  // The buffer that was used last is used next, while it is still in the processor's cache.
  std::mutex mutex_;
  std::vector<Bytes> spare_buffers_;
};

}  // namespace clf

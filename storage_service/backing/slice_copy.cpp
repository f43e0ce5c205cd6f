#include "storage_service/backing/slice_copy.hpp"

#include <algorithm>
#include <chrono>
#include <memory>

namespace clf {
namespace {

constexpr std::chrono::seconds slice_time{2};
// A page cache takes any amount at once, and the sync after a slice must end before a timeout.
constexpr int64_t slice_size = int64_t{256} << 20;
constexpr int64_t block_size = default_stripe_unit;

}  // namespace

CopyProgress copy_slice(DiskFile& source, DiskFile& target, int64_t from,
                        std::atomic<int64_t>& copied) {
  const auto until = std::chrono::steady_clock::now() + slice_time;
  const auto block = std::make_unique_for_overwrite<std::byte[]>(block_size);
  const int64_t size = source.state().size;
  int64_t offset = std::min(from, size);
  int64_t extent_end = offset;
  for (int64_t left = slice_size; offset < size && left > 0;) {
    if (offset == extent_end) {
      const auto extent = source.next_stored(offset);
      const bool stored = extent && extent->first < size;
      offset = stored ? extent->first : size - 1;
      extent_end = stored ? std::min(extent->second, size) : size;
    }
    const int64_t length = std::min(extent_end - offset, block_size - offset % block_size);
    const std::span<std::byte> data(block.get(), length);
    if (source.read(offset, data) < length)
      throw Error(Code::io, "the file became shorter while it was being copied");
    target.write(offset, data);
    offset += length;
    left -= length;
    copied += length;
    if (std::chrono::steady_clock::now() >= until) break;
  }
  return {offset, size};
}

}  // namespace clf

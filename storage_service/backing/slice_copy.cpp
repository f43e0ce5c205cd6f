#include "storage_service/backing/slice_copy.hpp"

#include <algorithm>
#include <chrono>
#include <memory>
#include <utility>

namespace clf {
namespace {

constexpr std::chrono::seconds slice_time{2};
// A page cache takes any amount at once, and the sync after a slice must end before a timeout.
constexpr int64_t slice_size = int64_t{256} << 20;
constexpr int64_t block_size = default_stripe_unit;

}  // namespace

CopyProgress copy_slice(DiskFile& source, DiskFile& target, int64_t done,
                        std::atomic<int64_t>& copied, int64_t start) {
  const auto until = std::chrono::steady_clock::now() + slice_time;
  const auto block = std::make_unique_for_overwrite<std::byte[]>(block_size);
  const int64_t size = source.state().size;
  done = std::min(done, size);
  int64_t extent_left = 0;
  for (int64_t left = slice_size; done < size && left > 0;) {
    int64_t offset = (start + done) % size;
    if (extent_left == 0) {
      const int64_t run_end = offset < start ? start : size;
      const auto extent = source.next_stored(offset);
      const bool stored = extent && extent->first < run_end;
      const int64_t first = stored ? extent->first : run_end - 1;
      done += first - std::exchange(offset, first);
      extent_left = (stored ? std::min(extent->second, run_end) : run_end) - first;
    }
    const int64_t length = std::min(extent_left, block_size - offset % block_size);
    const std::span<std::byte> data(block.get(), length);
    if (source.read(offset, data) < length)
      throw Error(Code::io, "the file became shorter while it was being copied");
    target.write(offset, data);
    done += length;
    extent_left -= length;
    left -= length;
    copied += length;
    if (std::chrono::steady_clock::now() >= until) break;
  }
  return {done, size};
}

}  // namespace clf

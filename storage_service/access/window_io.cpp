#include "storage_service/access/window_io.hpp"

#include <algorithm>
#include <bit>

#include "falls_core/copy.hpp"
#include "falls_core/cursor.hpp"
#include "falls_core/cut.hpp"
#include "falls_core/unite.hpp"

namespace clf {
namespace {

// Sieving never spans a longer gap, which may be a hole that takes no space on the disk.
constexpr int64_t max_sieved_gap = int64_t{64} << 10;
constexpr int64_t cache_line = 64;
// The budget has room for this many of the largest buffers. Spare ones count, and never fill it.
constexpr int64_t budgeted_buffers = 16;
constexpr size_t max_spare_buffers = 8;
// Bounds the description of what the ranks cover together.
constexpr int64_t max_united_pieces = int64_t{1} << 14;

Range hull(std::span<const Share> shares) {
  Range range{max_offset, 0};
  for (const Share& share : shares) {
    range = {std::min(range.lower, share.offsets.lower()),
             std::max(range.upper, share.offsets.upper())};
  }
  return range;
}

int64_t total_size(std::span<const Share> shares) {
  int64_t bytes = 0;
  for (const Share& share : shares) bytes += share.offsets.size();
  return bytes;
}

// Up to this many separate calls are made instead of sieving.
int64_t max_calls(Sieving sieving, int64_t affordable) {
  return sieving == Sieving::enable ? 1 : sieving == Sieving::disable ? max_offset : affordable;
}

// The parts of the window between the long gaps that the shares leave.
std::vector<Range> stretches_of(std::span<const Share> shares) {
  std::vector<Range> stretches;
  const auto add = [](std::vector<Range>& to, Range range) {
    if (to.empty() || range.upper < to.back().lower ||
        range.lower - to.back().upper > max_sieved_gap) {
      to.push_back(range);
    } else {
      to.back() = {std::min(to.back().lower, range.lower), std::max(to.back().upper, range.upper)};
    }
  };
  // Steps of that length have no such gap within them, so the pieces need not be walked.
  for (const Share& share : shares) {
    const FallsSet& set = share.offsets;
    for (int64_t index = 0; index < set.size();) {
      const int64_t first = set.offset_of(index);
      index = set.index_of(first + max_sieved_gap);
      add(stretches, {first, set.offset_of(index - 1) + 1});
    }
  }
  std::ranges::sort(stretches, {}, &Range::lower);
  std::vector<Range> of_all;
  for (const Range& stretch : stretches) add(of_all, stretch);
  return of_all;
}

// Calls serve() with what the shares have in each stretch.
template <typename Serve>
void for_each_stretch(std::span<const Share> shares, Serve serve) {
  if (shares.size() == 1 && shares[0].offsets.dense()) return serve(shares);
  const std::vector<Range> stretches = stretches_of(shares);
  if (stretches.size() == 1) return serve(shares);
  std::vector<Share> parts;
  for (const Range& stretch : stretches) {
    parts.clear();
    for (const Share& share : shares) {
      const int64_t first = share.offsets.index_of(stretch.lower);
      const int64_t last = share.offsets.index_of(stretch.upper);
      if (first < last)
        parts.push_back(
            {slice(share.offsets, first, last), share.data.subspan(first, last - first)});
    }
    serve(parts);
  }
}

// Calls move(offset, bytes) for each contiguous piece of the shares.
template <typename Move>
void for_each_piece_of(std::span<const Share> shares, Move move) {
  for (const Share& share : shares) {
    int64_t done = 0;
    for_each_piece(Cursor(share.offsets), [&](int64_t offset, int64_t length) {
      move(offset, share.data.subspan(done, length));
      done += length;
    });
  }
}

}  // namespace

WindowIo::WindowIo(const DiskCosts& costs, int64_t largest_window, IoCounters& counters)
    : costs_(costs),
      counters_(counters),
      buffer_memory_(budgeted_buffers * (largest_window + cache_line)) {
  spare_buffers_.reserve(max_spare_buffers);
}

// A window in memory, addressed by subfile offsets.
class WindowIo::Buffer {
 public:
  Buffer(WindowIo& io, Range window) : io_(io), memory_{Budget::Reservation(io.buffer_memory_)} {
    {
      const MutexLock lock(io.mutex_);
      if (!io.spare_buffers_.empty()) {
        memory_ = std::move(io.spare_buffers_.back());
        io.spare_buffers_.pop_back();
      }
    }
    if (const int64_t size = window.length() + cache_line; std::ssize(memory_.bytes) < size) {
      memory_.bytes = Bytes();
      // In steps, so that windows of slightly different lengths do not each allocate.
      memory_.share.acquire(static_cast<int64_t>(std::bit_ceil<uint64_t>(window.length())) +
                            cache_line);
      memory_.bytes.resize(memory_.share.size());
    }
    // Aligned as the file is, so that aligned pieces do not straddle cache lines.
    const auto start = reinterpret_cast<uintptr_t>(memory_.bytes.data());
    window_.base = (start - window.lower + cache_line - 1) / cache_line * cache_line;
  }
  ~Buffer() {
    const MutexLock lock(io_.mutex_);
    if (io_.spare_buffers_.size() < max_spare_buffers) {
      io_.spare_buffers_.push_back(std::move(memory_));
    }
  }

  Memory at(const FallsSet& offsets) const { return {window_.base, offsets}; }
  std::span<std::byte> at(int64_t offset, int64_t length) const {
    return {window_.address(offset), static_cast<size_t>(length)};
  }

 private:
  WindowIo& io_;
  Allocation memory_;
  Memory window_;
};

void WindowIo::write_piece(Subfile& subfile, int64_t offset, ByteSpan data) {
  ++counters_.disk_writes;
  subfile.file().write(offset, data);
}

void WindowIo::read_piece(Subfile& subfile, int64_t offset, std::span<std::byte> data) {
  ++counters_.disk_reads;
  std::ranges::fill(data.subspan(subfile.file().read(offset, data)), std::byte{0});
}

void WindowIo::write(Subfile& subfile, std::vector<Share> shares, Sieving sieving, uint64_t owner,
                     std::optional<uint64_t> version) {
  const RangeLocks::Guard guard(subfile.locks(), hull(shares), RangeLocks::Purpose::write, owner);
  std::erase_if(shares, [](const Share& share) { return share.chunk->abandoned(); });
  subfile.require_stored();
  if (version && *version != subfile.version())
    throw Error(Code::stale, "the subfile has been changed past the cache");
  std::optional<Subfile::Change> changing;
  if (!version) changing.emplace(subfile);
  for_each_stretch(shares,
                   [&](std::span<const Share> parts) { write_stretch(subfile, parts, sieving); });
  if (version) subfile.note_unsynced();
}

void WindowIo::write_stretch(Subfile& subfile, std::span<const Share> shares, Sieving sieving) {
  // The usual case, which needs no cost model.
  if (shares.size() == 1 && shares[0].offsets.pieces() == 1)
    return write_piece(subfile, shares[0].offsets.lower(), shares[0].data);
  const Range window = hull(shares);
  const int64_t bytes = total_size(shares);
  const int64_t calls = max_calls(sieving, costs_.affordable_writes(bytes, window.length()));
  const auto write_each_piece = [&] {
    for_each_piece_of(shares,
                      [&](int64_t offset, ByteSpan data) { write_piece(subfile, offset, data); });
  };
  if (shares.size() == 1 && shares[0].offsets.pieces() <= calls) return write_each_piece();

  const Buffer buffer(*this, window);
  std::optional<FallsSet> covered;
  if (shares.size() > 1) {
    std::vector<FallsSet> sets;
    for (const Share& share : shares) sets.push_back(share.offsets);
    covered = unite(sets, std::min(calls, max_united_pieces));
  }
  if (!covered && sieving == Sieving::disable) return write_each_piece();
  counters_.scattered_bytes += bytes;
  if (!covered) {
    ++counters_.sieved_writes;
    read_piece(subfile, window.lower, buffer.at(window.lower, window.length()));
    covered = FallsSet::segment(window.lower, window.length());
  }
  for (const Share& share : shares) scatter(buffer.at(share.offsets), 0, share.data);
  for_each_piece(Cursor(*covered), [&](int64_t offset, int64_t length) {
    write_piece(subfile, offset, buffer.at(offset, length));
  });
}

void WindowIo::read(Subfile& subfile, std::span<const Share> shares, Sieving sieving) {
  for_each_stretch(shares,
                   [&](std::span<const Share> parts) { read_stretch(subfile, parts, sieving); });
}

void WindowIo::read_stretch(Subfile& subfile, std::span<const Share> shares, Sieving sieving) {
  if (shares.size() == 1 && shares[0].offsets.pieces() == 1)
    return read_piece(subfile, shares[0].offsets.lower(), shares[0].data);
  const Range window = hull(shares);
  const int64_t bytes = total_size(shares);
  int64_t pieces = 0;
  for (const Share& share : shares) pieces += share.offsets.pieces();
  const bool merge = shares.size() > 1 && bytes >= window.length() / 2;
  if (!merge && pieces <= max_calls(sieving, costs_.affordable_reads(bytes, window.length()))) {
    return for_each_piece_of(shares, [&](int64_t offset, std::span<std::byte> data) {
      read_piece(subfile, offset, data);
    });
  }
  const Buffer buffer(*this, window);
  read_piece(subfile, window.lower, buffer.at(window.lower, window.length()));
  counters_.scattered_bytes += bytes;
  for (const Share& share : shares) gather(buffer.at(share.offsets), 0, share.data);
}

}  // namespace clf

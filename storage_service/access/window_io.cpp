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

Range hull(std::span<const ChunkFragment> fragments) {
  Range range{max_offset, 0};
  for (const ChunkFragment& fragment : fragments) {
    range = {std::min(range.lower, fragment.offsets.lower()),
             std::max(range.upper, fragment.offsets.upper())};
  }
  return range;
}

int64_t total_size(std::span<const ChunkFragment> fragments) {
  int64_t bytes = 0;
  for (const ChunkFragment& fragment : fragments) bytes += fragment.offsets.size();
  return bytes;
}

// Up to this many separate calls are made instead of sieving.
int64_t max_calls(Sieving sieving, int64_t affordable) {
  return sieving == Sieving::enable ? 1 : sieving == Sieving::disable ? max_offset : affordable;
}

// The parts of the window between the long gaps that the fragments leave.
std::vector<Range> extents_of(std::span<const ChunkFragment> fragments) {
  const Range window = hull(fragments);
  std::vector<Range> extents;
  const auto add = [](std::vector<Range>& to, Range range) {
    if (to.empty() || range.upper < to.back().lower ||
        range.lower - to.back().upper > max_sieved_gap) {
      to.push_back(range);
    } else {
      to.back() = {std::min(to.back().lower, range.lower), std::max(to.back().upper, range.upper)};
    }
  };
  // A step of max_sieved_gap holds no longer gap, so the single pieces need not be walked.
  for (const ChunkFragment& fragment : fragments) {
    const FallsSet& set = fragment.offsets;
    for (int64_t index = 0; index < set.size();) {
      const int64_t first = set.offset_of(index);
      index = set.index_of(first + max_sieved_gap);
      add(extents, {first, set.offset_of(index - 1) + 1});
    }
    // Where ranks take turns, the first leaves no room for a long gap, and the others need no look.
    if (!extents.empty() && window.length() - extents.back().length() <= max_sieved_gap)
      return {window};
  }
  std::ranges::sort(extents, {}, &Range::lower);
  std::vector<Range> of_all;
  for (const Range& extent : extents) add(of_all, extent);
  return of_all;
}

// Calls serve() with what the fragments have in each extent.
template <typename Serve>
void for_each_extent(std::span<const ChunkFragment> fragments, Serve serve) {
  if (fragments.size() == 1 && fragments[0].offsets.dense()) return serve(fragments);
  const std::vector<Range> extents = extents_of(fragments);
  if (extents.size() == 1) return serve(fragments);
  std::vector<ChunkFragment> parts;
  for (const Range& extent : extents) {
    parts.clear();
    for (const ChunkFragment& fragment : fragments) {
      const int64_t first = fragment.offsets.index_of(extent.lower);
      const int64_t last = fragment.offsets.index_of(extent.upper);
      if (first < last)
        parts.push_back(
            {slice(fragment.offsets, first, last), fragment.data.subspan(first, last - first)});
    }
    serve(parts);
  }
}

// Calls move(offset, bytes) for each contiguous piece of the fragments.
template <typename Move>
void for_each_piece_of(std::span<const ChunkFragment> fragments, Move move) {
  for (const ChunkFragment& fragment : fragments) {
    int64_t done = 0;
    for_each_piece(Cursor(fragment.offsets), [&](int64_t offset, int64_t length) {
      move(offset, fragment.data.subspan(done, length));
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
      memory_.reservation.acquire(static_cast<int64_t>(std::bit_ceil<uint64_t>(window.length())) +
                                  cache_line);
      memory_.bytes.resize(memory_.reservation.size());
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

void WindowIo::write(Subfile& subfile, std::vector<ChunkFragment> fragments, Sieving sieving,
                     uint64_t owner, std::optional<uint64_t> version) {
  const RangeLocks::Guard guard(subfile.locks(), hull(fragments), RangeLocks::Purpose::write,
                                owner);
  std::erase_if(fragments,
                [](const ChunkFragment& fragment) { return fragment.chunk->abandoned(); });
  subfile.require_stored();
  if (version && *version != subfile.version())
    throw Error(Code::stale, "the subfile has been changed past the cache");
  std::optional<Subfile::Change> changing;
  if (!version) changing.emplace(subfile);
  for_each_extent(fragments, [&](std::span<const ChunkFragment> parts) {
    write_extent(subfile, parts, sieving);
  });
  if (version) subfile.note_unsynced();
}

// Pieces are copied through a window: pwritev from the staging areas is no faster, even at 4 KiB.
void WindowIo::write_extent(Subfile& subfile, std::span<const ChunkFragment> fragments,
                            Sieving sieving) {
  // The usual case, which needs no cost model.
  if (fragments.size() == 1 && fragments[0].offsets.pieces() == 1)
    return write_piece(subfile, fragments[0].offsets.lower(), fragments[0].data);
  const Range window = hull(fragments);
  const int64_t bytes = total_size(fragments);
  const int64_t calls = max_calls(sieving, costs_.affordable_writes(bytes, window.length()));
  const auto write_each_piece = [&] {
    for_each_piece_of(fragments,
                      [&](int64_t offset, ByteSpan data) { write_piece(subfile, offset, data); });
  };
  if (fragments.size() == 1 && fragments[0].offsets.pieces() <= calls) return write_each_piece();

  const Buffer buffer(*this, window);
  std::optional<FallsSet> covered;
  if (fragments.size() > 1) {
    std::vector<FallsSet> sets;
    for (const ChunkFragment& fragment : fragments) sets.push_back(fragment.offsets);
    covered = unite(sets, std::min(calls, max_united_pieces));
  }
  if (!covered && sieving == Sieving::disable) return write_each_piece();
  counters_.scattered_bytes += bytes;
  if (!covered) {
    // Holes are read too. SEEK_DATA would be quicker, but one wrong answer would destroy data.
    ++counters_.sieved_writes;
    subfile.file().refresh(window.lower, window.length());
    read_piece(subfile, window.lower, buffer.at(window.lower, window.length()));
    covered = FallsSet::segment(window.lower, window.length());
  }
  for (const ChunkFragment& fragment : fragments)
    scatter(buffer.at(fragment.offsets), 0, fragment.data);
  for_each_piece(Cursor(*covered), [&](int64_t offset, int64_t length) {
    write_piece(subfile, offset, buffer.at(offset, length));
  });
}

void WindowIo::read(Subfile& subfile, std::span<const ChunkFragment> fragments, Sieving sieving) {
  for_each_extent(fragments, [&](std::span<const ChunkFragment> parts) {
    read_extent(subfile, parts, sieving);
  });
}

void WindowIo::read_extent(Subfile& subfile, std::span<const ChunkFragment> fragments,
                           Sieving sieving) {
  if (fragments.size() == 1 && fragments[0].offsets.pieces() == 1)
    return read_piece(subfile, fragments[0].offsets.lower(), fragments[0].data);
  const Range window = hull(fragments);
  const int64_t bytes = total_size(fragments);
  int64_t pieces = 0;
  for (const ChunkFragment& fragment : fragments) pieces += fragment.offsets.pieces();
  const bool merge = fragments.size() > 1 && bytes >= window.length() / 2;
  if (!merge && pieces <= max_calls(sieving, costs_.affordable_reads(bytes, window.length()))) {
    return for_each_piece_of(fragments, [&](int64_t offset, std::span<std::byte> data) {
      read_piece(subfile, offset, data);
    });
  }
  const Buffer buffer(*this, window);
  read_piece(subfile, window.lower, buffer.at(window.lower, window.length()));
  counters_.scattered_bytes += bytes;
  for (const ChunkFragment& fragment : fragments)
    gather(buffer.at(fragment.offsets), 0, fragment.data);
}

}  // namespace clf

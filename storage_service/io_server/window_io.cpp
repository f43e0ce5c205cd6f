#include "storage_service/io_server/window_io.hpp"

#include <algorithm>

#include "falls_core/copy.hpp"
#include "falls_core/cursor.hpp"
#include "falls_core/unite.hpp"

namespace clf {
namespace {

// A disk call costs about as much as moving this many more bytes in one. It is also a page, so
// sieving does not fill holes that the file system could have kept.
constexpr int64_t bytes_per_call = 4096;
constexpr size_t max_spare_buffers = 8;

Range hull(std::span<const Share> shares) {
  Range range{max_offset, 0};
  for (const Share& share : shares) {
    range = {std::min(range.lower, share.offsets.lower()),
             std::max(range.upper, share.offsets.upper())};
  }
  return range;
}

// Up to this many separate calls beat one that spans the window.
int64_t affordable_calls(Range window) {
  return window.length() / bytes_per_call + 1;
}

// Calls move(offset, bytes) for each piece of a share.
template <typename Move>
void for_each_piece_of(const Share& share, Move move) {
  int64_t done = 0;
  for_each_piece(Cursor(share.offsets), [&](int64_t offset, int64_t length) {
    move(offset, share.data.subspan(done, length));
    done += length;
  });
}

}  // namespace

// A window in memory, addressed by subfile offsets.
class WindowIo::Buffer {
 public:
  Buffer(WindowIo& io, Range window) : io_(io) {
    {
      const std::lock_guard lock(io.mutex_);
      if (!io.spare_buffers_.empty()) {
        bytes_ = std::move(io.spare_buffers_.back());
        io.spare_buffers_.pop_back();
      }
    }
    if (std::ssize(bytes_) < window.length() + line) bytes_.resize(window.length() + line);
    // Aligned as the file is, so that aligned pieces do not straddle cache lines.
    const auto start = reinterpret_cast<uintptr_t>(bytes_.data());
    window_.base = (start - window.lower + line - 1) / line * line;
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() {
    const std::lock_guard lock(io_.mutex_);
    if (io_.spare_buffers_.size() < max_spare_buffers) {
      io_.spare_buffers_.push_back(std::move(bytes_));
    }
  }

  Memory at(const FallsSet& offsets) const { return {window_.base, offsets}; }
  std::span<std::byte> at(int64_t offset, int64_t length) const {
    return {window_.address(offset), static_cast<size_t>(length)};
  }

 private:
  static constexpr int64_t line = 64;

  WindowIo& io_;
  Bytes bytes_;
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

void WindowIo::write(Subfile& subfile, std::vector<Share> shares, uint64_t owner) {
  const RangeLocks::Guard guard(subfile.locks(), hull(shares), RangeLocks::Purpose::write, owner);
  std::erase_if(shares, [](const Share& share) { return share.chunk->abandoned(); });
  if (shares.empty()) return;
  const Range window = hull(shares);
  if (shares.size() == 1 && shares[0].offsets.pieces() <= affordable_calls(window)) {
    for_each_piece_of(shares[0],
                      [&](int64_t offset, ByteSpan data) { write_piece(subfile, offset, data); });
    return;
  }

  std::optional<FallsSet> covered;
  if (shares.size() > 1) {
    std::vector<FallsSet> sets;
    for (const Share& share : shares) sets.push_back(share.offsets);
    covered = unite(sets, affordable_calls(window));
  }
  const Buffer buffer(*this, window);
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

void WindowIo::read(Subfile& subfile, std::span<const Share> shares) {
  const Range window = hull(shares);
  int64_t pieces = 0;
  int64_t bytes = 0;
  for (const Share& share : shares) {
    pieces += share.offsets.pieces();
    bytes += share.offsets.size();
  }
  const bool merge = shares.size() > 1 && bytes >= window.length() / 2;
  if (!merge && pieces <= affordable_calls(window)) {
    for (const Share& share : shares) {
      for_each_piece_of(share, [&](int64_t offset, std::span<std::byte> data) {
        read_piece(subfile, offset, data);
      });
    }
    return;
  }
  const Buffer buffer(*this, window);
  read_piece(subfile, window.lower, buffer.at(window.lower, window.length()));
  for (const Share& share : shares) gather(buffer.at(share.offsets), 0, share.data);
}

}  // namespace clf

#include "streams/cursors.hpp"

#include <array>
#include <bit>

namespace clf::streams {
namespace {

constexpr size_t cache_line = 64;
constexpr size_t greatest_capacity = 4096;
constexpr size_t memory_for_larger_buffers = 1 << 20;

}  // namespace

Cursors::Cursors(Log& log, int64_t vps)
    : log_(log),
      vps_(vps),
      capacity_(std::clamp(std::bit_floor(memory_for_larger_buffers / std::max<size_t>(vps, 1)),
                           cache_line, greatest_capacity)) {}

void Cursors::part() {
  if (!together_) return;
  if (!storage_) {
    storage_ = std::make_unique_for_overwrite<std::byte[]>(vps_ * capacity_ + cache_line);
    buffers_ = &storage_[cache_line - reinterpret_cast<uintptr_t>(storage_.get()) % cache_line];
  }
  fills_.assign(vps_, {});
  starts_.assign(vps_, *together_);
  together_.reset();
}

std::optional<int64_t> Cursors::common_position() const {
  if (together_ || vps_ == 0) return together_;
  for (int64_t vp = 1; vp < vps_; ++vp) {
    if (tell(vp) != tell(0)) return std::nullopt;
  }
  return tell(0);
}

void Cursors::gather_at(int64_t position) {
  flush();
  together_ = position;
}

void Cursors::flush() {
  if (!std::exchange(maybe_dirty_, false)) return;
  for (int64_t vp = 0; vp < vps_; ++vp) settle(vp);
}

inline void Cursors::settle(int64_t vp) {
  const Fill fill = std::exchange(fills_[vp], {});
  const int64_t start = starts_[vp];
  starts_[vp] += fill.at;
  if (fill.is_dirty()) log_.append(vp, start, {buffer_of(vp), fill.at});
}

int64_t Cursors::size(int64_t vp) const {
  return std::max(log_.stream_size(vp), !together_ && fills_[vp].is_dirty() ? tell(vp) : 0);
}

void Cursors::seek(int64_t vp, int64_t position) {
  if (position == tell(vp)) return;
  part();
  Fill& fill = fills_[vp];
  if (fill.fetched > 0 && position >= starts_[vp] && position <= starts_[vp] + fill.fetched) {
    fill.at = static_cast<uint16_t>(position - starts_[vp]);
    return;
  }
  settle(vp);
  starts_[vp] = position;
}

void Cursors::write(int64_t vp, ByteView bytes) {
  if (bytes.empty()) return;
  part();
  have_written_ = maybe_dirty_ = true;
  Fill& fill = fills_[vp];
  if (fill.fetched > 0 || fill.at + bytes.size() > capacity_) return write_past_buffer(vp, bytes);
  std::memcpy(buffer_of(vp) + fill.at, bytes.data(), bytes.size());
  fill.at += static_cast<uint16_t>(bytes.size());
}

inline void Cursors::write_past_buffer(int64_t vp, ByteView bytes) {
  settle(vp);
  if (bytes.size() > capacity_) {
    log_.append(vp, starts_[vp], bytes);
    starts_[vp] += std::ssize(bytes);
    return;
  }
  std::memcpy(buffer_of(vp), bytes.data(), bytes.size());
  fills_[vp].at = static_cast<uint16_t>(bytes.size());
}

void Cursors::write(const Batch& batch, const std::byte* buffer) {
  if (batch.size == 0) return;
  part();
  maybe_dirty_ = true;
  Fill* const fills = fills_.data();
  std::byte* const buffers = buffers_;
  const size_t capacity = capacity_;
  size_t written = 0;
  // A mask is hard to predict, so an inactive VP's piece is copied too, to this place.
  std::array<std::byte, cache_line> discarded;
  batch.for_each([&](size_t vp, size_t offset, auto size, bool active) {
    if (!std::is_class_v<decltype(size)> && (!active || size == 0)) return;
    const Fill fill = fills[vp];
    const size_t taken = size * active;
    written |= taken;
    if (((fill.fetched > 0) & active) | (fill.at + taken > capacity)) {
      return write_past_buffer(vp, {buffer + offset, size});
    }
    const std::array<std::byte*, 2> places{discarded.data(), buffers + vp * capacity + fill.at};
    std::memcpy(places[active], buffer + offset, size);
    fills[vp].at = static_cast<uint16_t>(fill.at + taken);
  });
  have_written_ |= written != 0;
}

size_t Cursors::read(int64_t vp, std::span<std::byte> bytes) {
  if (bytes.empty()) return 0;
  part();
  return read_past_buffer(vp, bytes);
}

size_t Cursors::read_past_buffer(int64_t vp, std::span<std::byte> bytes) {
  Fill& fill = fills_[vp];
  size_t done = 0;
  if (fill.fetched > 0) {
    done = std::min<size_t>(bytes.size(), fill.fetched - fill.at);
    std::memcpy(bytes.data(), buffer_of(vp) + fill.at, done);
    fill.at += static_cast<uint16_t>(done);
    if (done == bytes.size()) return done;
  }
  settle(vp);
  int64_t& position = starts_[vp];
  for (const int64_t end = log_.stream_size(vp); done < bytes.size() && position < end;) {
    const ByteView found = log_.bytes_at(vp, position);
    const size_t size = std::min(found.size(), bytes.size() - done);
    std::memcpy(&bytes[done], found.data(), size);
    done += size;
    position += static_cast<int64_t>(size);
    if (size == found.size()) continue;
    fill.fetched = static_cast<uint16_t>(std::min(found.size() - size, capacity_));
    std::memcpy(buffer_of(vp), &found[size], fill.fetched);
  }
  return done;
}

size_t Cursors::read(const Batch& batch, std::byte* buffer, std::span<size_t> counts) {
  part();
  Fill* const fills = fills_.data();
  const std::byte* const buffers = buffers_;
  const size_t capacity = capacity_;
  size_t total = 0;
  batch.for_each([&](size_t vp, size_t offset, auto size, bool active) {
    const Fill fill = fills[vp];
    size_t count = size;
    if (!active || size == 0) {
      count = 0;
    } else if (fill.at + size > fill.fetched) {
      count = read_past_buffer(vp, {buffer + offset, size});
    } else {
      std::memcpy(buffer + offset, buffers + vp * capacity + fill.at, size);
      fills[vp].at = static_cast<uint16_t>(fill.at + size);
    }
    if (!counts.empty()) counts[vp] = count;
    total += count;
  });
  return total;
}

}  // namespace clf::streams

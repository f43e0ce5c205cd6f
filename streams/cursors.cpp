#include "streams/cursors.hpp"

#include <bit>
#include <utility>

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
                           least_block, greatest_capacity)) {}

void Cursors::part() {
  const int64_t position = together_.value_or(0);
  if (!storage_) {
    storage_ = std::make_unique_for_overwrite<std::byte[]>(vps_ * capacity_ + cache_line);
    buffers_ = &storage_[cache_line - reinterpret_cast<uintptr_t>(storage_.get()) % cache_line];
  }
  fills_.assign(vps_, {});
  starts_.assign(vps_, position);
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

[[gnu::always_inline]] inline void Cursors::settle(int64_t vp) {
  const Fill fill = std::exchange(fills_[vp], {});
  const int64_t start = starts_[vp];
  starts_[vp] += fill.at;
  if (fill.is_dirty()) log_.append(vp, start, {buffer_of(vp), fill.at});
}

void Cursors::flush() {
  if (!std::exchange(maybe_dirty_, false)) return;
  for (int64_t vp = 0; vp < vps_; ++vp) settle(vp);
}

int64_t Cursors::size(int64_t vp) const {
  return std::max(log_.stream_size(vp), !together_ && fills_[vp].is_dirty() ? tell(vp) : 0);
}

void Cursors::seek(int64_t vp, int64_t position) {
  if (position == tell(vp)) return;
  if (together_) part();
  Fill& fill = fills_[vp];
  if (fill.fetched > 0 && position >= starts_[vp] && position <= starts_[vp] + fill.fetched) {
    fill.at = static_cast<uint16_t>(position - starts_[vp]);
    return;
  }
  settle(vp);
  starts_[vp] = position;
}

template <typename Size>
[[gnu::always_inline]] inline void Cursors::put(Fill& fill, std::byte* buffer, size_t capacity,
                                                int64_t vp, const std::byte* piece, Size size) {
  size_t at = fill.at;
  if (fill.fetched > 0 || at + size > capacity) [[unlikely]] {
    if (size > capacity) return write_past_buffer(vp, {piece, size});
    settle(vp);
    at = 0;
  }
  fill.at = static_cast<uint16_t>(at + size);
  std::memcpy(buffer + at, piece, size);
}

[[gnu::noinline]] void Cursors::write_past_buffer(int64_t vp, ByteView bytes) {
  settle(vp);
  log_.append(vp, starts_[vp], bytes);
  starts_[vp] += std::ssize(bytes);
}

void Cursors::write(int64_t vp, ByteView bytes) {
  if (bytes.empty()) return;
  if (together_) part();
  have_written_ = maybe_dirty_ = true;
  with_size(bytes.size(),
            [&](auto size) { put(fills_[vp], buffer_of(vp), capacity_, vp, bytes.data(), size); });
}

void Cursors::write(const Batch& batch, const std::byte* buffer) {
  if (!batch.moves_bytes()) return;
  if (together_) part();
  have_written_ = maybe_dirty_ = true;
  batch.for_each([this, buffer, fills = fills_.data(), buffers = buffers_, capacity = capacity_](
                     size_t vp, size_t offset, auto size) {
    put(fills[vp], buffers + vp * capacity, capacity, vp, buffer + offset, size);
  });
}

template <typename Size>
[[gnu::always_inline]] inline size_t Cursors::get(Fill& fill, const std::byte* buffer, int64_t vp,
                                                  std::byte* piece, Size size) {
  const size_t at = fill.at;
  if (size > greatest_capacity || at + size > fill.fetched)
    return read_past_buffer(vp, {piece, size});
  fill.at = static_cast<uint16_t>(at + size);
  std::memcpy(piece, buffer + at, size);
  return size;
}

size_t Cursors::read(int64_t vp, std::span<std::byte> bytes) {
  if (bytes.empty()) return 0;
  if (together_) part();
  size_t count = 0;
  with_size(bytes.size(),
            [&](auto size) { count = get(fills_[vp], buffer_of(vp), vp, bytes.data(), size); });
  return count;
}

[[gnu::noinline]] size_t Cursors::read_past_buffer(int64_t vp, std::span<std::byte> bytes) {
  Fill& fill = fills_[vp];
  size_t done = 0;
  if (fill.at < fill.fetched) {
    done = fill.fetched - fill.at;
    std::memcpy(bytes.data(), buffer_of(vp) + fill.at, done);
    fill.at = fill.fetched;
  }
  settle(vp);
  int64_t& position = starts_[vp];
  for (const int64_t end = log_.stream_size(vp); done < bytes.size() && position < end;) {
    const ByteView found = log_.bytes_at(vp, position);
    const size_t size = std::min(found.size(), bytes.size() - done);
    with_size(size, [&](auto fixed) { std::memcpy(&bytes[done], found.data(), fixed); });
    done += size;
    if (size < std::min(found.size(), capacity_)) {
      fill = {static_cast<uint16_t>(size),
              static_cast<uint16_t>(std::min(found.size(), capacity_))};
      copy_block(buffer_of(vp), found.first(fill.fetched));
    } else {
      position += static_cast<int64_t>(size);
    }
  }
  return done;
}

size_t Cursors::read(const Batch& batch, std::byte* buffer, std::span<size_t> counts) {
  std::ranges::fill(counts, 0);
  if (together_) part();
  size_t total = 0;
  batch.for_each([=, this, &total, fills = fills_.data(), buffers = buffers_, capacity = capacity_](
                     size_t vp, size_t offset, auto size) {
    const size_t count = get(fills[vp], buffers + vp * capacity, vp, buffer + offset, size);
    if (!counts.empty()) counts[vp] = count;
    total += count;
  });
  return total;
}

}  // namespace clf::streams

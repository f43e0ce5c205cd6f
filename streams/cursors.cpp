#include "streams/cursors.hpp"

#include <array>
#include <bit>
#include <utility>

namespace clf::streams {
namespace {

constexpr std::integral_constant<size_t, 64> least_capacity;
constexpr size_t greatest_capacity = 4096;
constexpr size_t memory_for_larger_buffers = 1 << 20;
constexpr size_t tile_vps = 512;

template <typename Item>
bool are_equal(const Item* items, size_t count) {
  return std::memcmp(items, items + 1, (count - 1) * sizeof(Item)) == 0;
}

// Most blocks are full buffers of the least size, and that copy is a few instructions.
template <typename Use>
[[gnu::always_inline]] inline void with_block_size(size_t size, const Use& use) {
  size == least_capacity ? use(least_capacity) : use(size);
}

}  // namespace

Cursors::Cursors(Log& log, int64_t vps)
    : log_(log),
      vps_(vps),
      capacity_(std::clamp(std::bit_floor(memory_for_larger_buffers / std::max<size_t>(vps, 1)),
                           least_capacity(), greatest_capacity)) {}

void Cursors::split_positions() {
  const int64_t position = single_position_.value_or(0);
  if (storage_.empty()) {
    const size_t plane_size = Planes::plane_size_for(vps_);
    storage_.resize(capacity_ / Planes::word * plane_size);
    planes_ = {storage_.data(), plane_size};
  }
  fills_.assign(vps_, {});
  starts_.assign(vps_, position);
  single_position_.reset();
}

std::optional<int64_t> Cursors::common_position() const {
  if (single_position_ || vps_ == 0) return single_position_;
  for (int64_t vp = 1; vp < vps_; ++vp) {
    if (tell(vp) != tell(0)) return std::nullopt;
  }
  return tell(0);
}

void Cursors::seek_all(int64_t position) {
  flush();
  single_position_ = position;
}

[[gnu::always_inline]] inline void Cursors::empty_buffer(int64_t vp) {
  const Fill fill = std::exchange(fills_[vp], {});
  const int64_t start = starts_[vp];
  starts_[vp] += fill.at;
  if (!fill.is_dirty()) return;
  if (fill.at > log_.room()) return append_in_parts(vp, start, fill.at);
  std::byte* const block = log_.add_blocks({vp, 1, start, fill.at});
  with_block_size(fill.at, [&](auto size) { planes_.load(vp, 0, block, size); });
}

[[gnu::noinline]] void Cursors::append_in_parts(int64_t vp, int64_t position, size_t size) {
  Bytes block(size);
  planes_.load(vp, 0, block.data(), size);
  log_.append(vp, position, block);
}

[[gnu::always_inline]] inline void Cursors::fill_buffer(int64_t vp, ByteSpan found) {
  const size_t fetched = std::min(found.size(), capacity_);
  fills_[vp] = {0, static_cast<uint16_t>(fetched)};
  with_block_size(fetched, [&](auto size) { planes_.store(vp, 0, found.data(), size); });
}

[[gnu::always_inline]] inline void Cursors::refill(int64_t vp) {
  empty_buffer(vp);
  if (starts_[vp] < log_.stream_size(vp)) fill_buffer(vp, log_.bytes_at(vp, starts_[vp]));
}

template <typename IsDue, typename Serve>
void Cursors::for_each_due(int64_t first, const Batch& tile, const IsDue& is_due,
                           const Serve& serve) {
  if (tile.sizes != nullptr || tile.size > capacity_ || are_in_step(first, tile)) return;
  std::array<uint8_t, tile_vps> flags;
  const Fill* const fills = &fills_[first];
  for (size_t i = 0; i < tile.count; ++i) flags[i] = is_due(fills[i]) ? 0xff : 0;
  if (tile.active != nullptr) {
    for (size_t i = 0; i < tile.count; ++i) flags[i] &= tile.active[i];
  }
  std::array<uint16_t, tile_vps> picked;
  size_t found = 0;
  for_each_active(flags.data(), tile.count,
                  [&](size_t i) { picked[found++] = static_cast<uint16_t>(i); });
  const std::span due(picked.data(), found);
  for (const int64_t i : due) __builtin_prefetch(&starts_[first + i]);
  log_.prefetch(first, due);
  for (const int64_t i : due) serve(first + i);
}

bool Cursors::are_in_step(int64_t first, const Batch& tile) const {
  return tile.sizes == nullptr && tile.size <= capacity_ && are_equal(&fills_[first], tile.count);
}

void Cursors::empty_in_step(int64_t first, int64_t count) {
  const Fill fill = fills_[first];
  const int64_t start = starts_[first];
  if (!are_equal(&starts_[first], count) || (fill.is_dirty() && count * fill.at > log_.room())) {
    for (int64_t vp = first; vp < first + count; ++vp) empty_buffer(vp);
    return;
  }
  std::fill_n(&starts_[first], count, start + fill.at);
  std::fill_n(&fills_[first], count, Fill());
  if (!fill.is_dirty()) return;
  std::byte* const blocks = log_.add_blocks({first, count, start, fill.at});
  with_block_size(fill.at, [=, planes = planes_](auto size) {
    for (int64_t i = 0; i < count; ++i) planes.load(first + i, 0, blocks + i * size, size);
  });
}

void Cursors::refill_in_step(int64_t first, int64_t count) {
  empty_in_step(first, count);
  const bool same_start = are_equal(&starts_[first], count);
  for (int64_t vp = first, end = first + count; vp < end;) {
    if (!same_start || starts_[vp] >= log_.stream_size(vp)) {
      refill(vp++);
      continue;
    }
    const Log::Blocks blocks = log_.blocks_at(vp, starts_[vp], end - vp);
    const size_t fetched = std::min(blocks.first.size(), capacity_);
    std::fill_n(&fills_[vp], blocks.count, Fill{0, static_cast<uint16_t>(fetched)});
    with_block_size(fetched, [=, planes = planes_](auto size) {
      for (int64_t i = 0; i < blocks.count; ++i) {
        planes.store(vp + i, 0, blocks.first.data() + i * blocks.first.size(), size);
      }
    });
    vp += blocks.count;
  }
}

void Cursors::advance(int64_t first, const Batch& tile) {
  Fill fill = fills_[first];
  fill.at = static_cast<uint16_t>(fill.at + tile.size);
  std::fill_n(&fills_[first], tile.count, fill);
}

void Cursors::flush() {
  if (!std::exchange(maybe_dirty_, false)) return;
  for (int64_t first = 0; first < vps_; first += tile_vps) {
    const int64_t count = std::min<int64_t>(tile_vps, vps_ - first);
    if (are_equal(&fills_[first], count)) {
      empty_in_step(first, count);
    } else {
      for (int64_t vp = first; vp < first + count; ++vp) empty_buffer(vp);
    }
  }
}

int64_t Cursors::size(int64_t vp) const {
  return std::max(log_.stream_size(vp), !single_position_ && fills_[vp].is_dirty() ? tell(vp) : 0);
}

void Cursors::seek(int64_t vp, int64_t position) {
  if (position == tell(vp)) return;
  if (single_position_) split_positions();
  Fill& fill = fills_[vp];
  if (fill.fetched > 0 && position >= starts_[vp] && position <= starts_[vp] + fill.fetched) {
    fill.at = static_cast<uint16_t>(position - starts_[vp]);
    return;
  }
  empty_buffer(vp);
  starts_[vp] = position;
}

template <typename Size>
[[gnu::always_inline]] inline void Cursors::put(Fill& fill, Planes planes, size_t capacity,
                                                int64_t vp, const std::byte* piece, Size size) {
  const size_t at = fill.at;
  if (fill.fetched > 0 || at + size > capacity) [[unlikely]] {
    return write_past_buffer(vp, {piece, size});
  }
  fill.at = static_cast<uint16_t>(at + size);
  planes.store(vp, at, piece, size);
}

[[gnu::noinline]] void Cursors::write_past_buffer(int64_t vp, ByteSpan bytes) {
  empty_buffer(vp);
  if (bytes.size() <= capacity_) {
    fills_[vp].at = static_cast<uint16_t>(bytes.size());
    return with_size(bytes.size(), [&](auto size) { planes_.store(vp, 0, bytes.data(), size); });
  }
  log_.append(vp, starts_[vp], bytes);
  starts_[vp] += std::ssize(bytes);
}

void Cursors::write(int64_t vp, ByteSpan bytes) {
  if (bytes.empty()) return;
  if (single_position_) split_positions();
  have_written_ = maybe_dirty_ = true;
  with_size(bytes.size(),
            [&](auto size) { put(fills_[vp], planes_, capacity_, vp, bytes.data(), size); });
}

bool Cursors::write_in_step(int64_t first, const Batch& tile, const std::byte* buffer) {
  if (!are_in_step(first, tile)) return false;
  if (fills_[first].fetched > 0 || fills_[first].at + tile.size > capacity_) {
    empty_in_step(first, static_cast<int64_t>(tile.count));
  }
  const size_t at = fills_[first].at;
  if (!tile.is_uniform() || (at | tile.size) % Planes::word != 0) return false;
  for (size_t done = 0; done < tile.size; done += Planes::word) {
    copy_pieces(planes_.place(first, at + done), Planes::word, buffer + tile.offset + done,
                tile.stride, Planes::word, tile.count);
  }
  advance(first, tile);
  return true;
}

void Cursors::write(const Batch& batch, const std::byte* buffer) {
  if (!batch.moves_bytes()) return;
  if (single_position_) split_positions();
  have_written_ = maybe_dirty_ = true;
  for (Batch rest = batch; rest.count > 0;) {
    const auto first = static_cast<int64_t>(batch.count - rest.count);
    const Batch tile = rest.take(tile_vps);
    if (write_in_step(first, tile, buffer)) continue;
    for_each_due(
        first, tile,
        [most = static_cast<uint16_t>(capacity_ - tile.size)](Fill fill) { return fill.at > most; },
        [this](int64_t vp) { empty_buffer(vp); });
    tile.for_each([this, buffer, first, fills = &fills_[first], planes = planes_,
                   capacity = capacity_](size_t i, size_t offset, auto size) {
      put(fills[i], planes, capacity, first + static_cast<int64_t>(i), buffer + offset, size);
    });
  }
}

template <typename Size>
[[gnu::always_inline]] inline size_t Cursors::get(Fill& fill, Planes planes, int64_t vp,
                                                  std::byte* piece, Size size) {
  const size_t at = fill.at;
  if (size > greatest_capacity || at + size > fill.fetched)
    return read_past_buffer(vp, {piece, size});
  fill.at = static_cast<uint16_t>(at + size);
  planes.load(vp, at, piece, size);
  return size;
}

size_t Cursors::read(int64_t vp, std::span<std::byte> bytes) {
  if (bytes.empty()) return 0;
  if (single_position_) split_positions();
  size_t count = 0;
  with_size(bytes.size(),
            [&](auto size) { count = get(fills_[vp], planes_, vp, bytes.data(), size); });
  return count;
}

[[gnu::noinline]] size_t Cursors::read_past_buffer(int64_t vp, std::span<std::byte> bytes) {
  Fill& fill = fills_[vp];
  size_t done = 0;
  if (fill.at < fill.fetched) {
    done = fill.fetched - fill.at;
    planes_.load(vp, fill.at, bytes.data(), done);
    fill.at = fill.fetched;
  }
  empty_buffer(vp);
  int64_t& position = starts_[vp];
  for (const int64_t end = log_.stream_size(vp); done < bytes.size() && position < end;) {
    const ByteSpan found = log_.bytes_at(vp, position);
    const size_t size = std::min(found.size(), bytes.size() - done);
    with_size(size, [&](auto fixed) { std::memcpy(&bytes[done], found.data(), fixed); });
    done += size;
    if (size < std::min(found.size(), capacity_)) {
      fill_buffer(vp, found);
      fill.at = static_cast<uint16_t>(size);
    } else {
      position += static_cast<int64_t>(size);
    }
  }
  return done;
}

bool Cursors::read_in_step(int64_t first, const Batch& tile, std::byte* buffer) {
  if (!are_in_step(first, tile)) return false;
  // Refilling the buffers of inactive VPs too pays only if many are active.
  if (fills_[first].at >= fills_[first].fetched && 4 * tile.count_active() >= tile.count) {
    refill_in_step(first, static_cast<int64_t>(tile.count));
    if (!are_in_step(first, tile)) return false;
  }
  const size_t at = fills_[first].at;
  if (!tile.is_uniform() || (at | tile.size) % Planes::word != 0 ||
      at + tile.size > fills_[first].fetched)
    return false;
  for (size_t done = 0; done < tile.size; done += Planes::word) {
    copy_pieces(buffer + tile.offset + done, tile.stride, planes_.place(first, at + done),
                Planes::word, Planes::word, tile.count);
  }
  advance(first, tile);
  return true;
}

size_t Cursors::read(const Batch& batch, std::byte* buffer, std::span<size_t> counts) {
  std::ranges::fill(counts, 0);
  if (!batch.moves_bytes()) return 0;
  if (single_position_) split_positions();
  size_t total = 0;
  for (Batch rest = batch; rest.count > 0;) {
    const auto first = static_cast<int64_t>(batch.count - rest.count);
    const Batch tile = rest.take(tile_vps);
    size_t* const own_counts = counts.empty() ? nullptr : &counts[first];
    if (read_in_step(first, tile, buffer)) {
      if (own_counts != nullptr) std::fill_n(own_counts, tile.count, tile.size);
      total += tile.count * tile.size;
      continue;
    }
    for_each_due(
        first, tile, [](Fill fill) { return fill.at >= fill.fetched; },
        [this](int64_t vp) { refill(vp); });
    tile.for_each([=, this, &total, fills = &fills_[first], planes = planes_](
                      size_t i, size_t offset, auto size) {
      const size_t count =
          get(fills[i], planes, first + static_cast<int64_t>(i), buffer + offset, size);
      if (own_counts != nullptr) own_counts[i] = count;
      total += count;
    });
  }
  return total;
}

}  // namespace clf::streams

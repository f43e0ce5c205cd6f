// Independent buffering: a position and a small buffer for each of a rank's VPs.
#pragma once

#include "streams/log.hpp"
#include "streams/planes.hpp"

namespace clf::streams {

// While all VPs are at one position, only that is stored. VPs are numbered from the rank's first.
class Cursors {
 public:
  Cursors(Log& log, int64_t vps);

  // The position of all VPs, if they have one. After split_positions(), this scans them.
  std::optional<int64_t> common_position() const;
  bool has_single_position() const { return single_position_.has_value(); }
  void seek_all(int64_t position);
  // Whether anything was ever written here.
  bool have_written() const { return have_written_; }
  // Appends the dirty buffers to the log.
  void flush();

  int64_t tell(int64_t vp) const {
    return single_position_ ? *single_position_ : starts_[vp] + fills_[vp].at;
  }
  int64_t size(int64_t vp) const;
  void seek(int64_t vp, int64_t position);
  void write(int64_t vp, ByteSpan bytes);
  size_t read(int64_t vp, std::span<std::byte> bytes);

  void write(const Batch& batch, const std::byte* buffer);
  // `counts` may be empty.
  size_t read(const Batch& batch, std::byte* buffer, std::span<size_t> counts);

 private:
  // The state of a VP's buffer, which covers its stream from `starts_[vp]` on. It caches `fetched`
  // bytes or, if that is 0, has `at` dirty bytes. The VP's position is `at` bytes into it.
  struct Fill {
    bool is_dirty() const { return fetched == 0 && at > 0; }

    uint16_t at = 0;
    uint16_t fetched = 0;
  };

  // Gives each VP a position of its own.
  void split_positions();
  // Appends the buffer to the log if it is dirty, and empties it. The position stays.
  void empty_buffer(int64_t vp);
  void append_in_parts(int64_t vp, int64_t position, size_t size);
  // Copies the start of `found`, which the stream has at the VP's position, to its empty buffer.
  void fill_buffer(int64_t vp, ByteSpan found);
  void refill(int64_t vp);
  // A tile is part of a batch, from the VP `first` on. Its VPs are *in step* if their fills are
  // equal. Their buffers are then emptied or filled at once, which keeps their blocks in order, and
  // one copy moves a word of each. Writing and reading return true if they moved all pieces whole.
  bool are_in_step(int64_t first, const Batch& tile) const;
  bool write_in_step(int64_t first, const Batch& tile, const std::byte* buffer);
  bool read_in_step(int64_t first, const Batch& tile, std::byte* buffer);
  void empty_in_step(int64_t first, int64_t count);
  void refill_in_step(int64_t first, int64_t count);
  void advance(int64_t first, const Batch& tile);
  // In a tile that is out of step, calls serve(vp) for the active VPs whose buffers must be emptied
  // or refilled. In a pass of its own their cache misses overlap, and no branch depends on a fill.
  template <typename IsDue, typename Serve>
  void for_each_due(int64_t first, const Batch& tile, const IsDue& is_due, const Serve& serve);
  // These take the VP's fill and the planes from the caller, whose loop keeps what they need in
  // registers. `size` is a number or a constant.
  template <typename Size>
  void put(Fill& fill, Planes planes, size_t capacity, int64_t vp, const std::byte* piece,
           Size size);
  template <typename Size>
  size_t get(Fill& fill, Planes planes, int64_t vp, std::byte* piece, Size size);
  void write_past_buffer(int64_t vp, ByteSpan bytes);
  size_t read_past_buffer(int64_t vp, std::span<std::byte> bytes);

  Log& log_;
  int64_t vps_;
  size_t capacity_;
  std::optional<int64_t> single_position_ = 0;
  bool have_written_ = false;
  bool maybe_dirty_ = false;
  // Separate arrays, so that the usual call touches only four bytes and a piece of each VP.
  LargeVector<Fill> fills_;
  LargeVector<int64_t> starts_;
  LargeVector<std::byte> storage_;
  Planes planes_;  // In `storage_`.
};

}  // namespace clf::streams

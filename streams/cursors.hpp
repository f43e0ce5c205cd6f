// Independent buffering: a position and a small buffer for each of a rank's VPs.
#pragma once

#include "streams/log.hpp"
#include "streams/planes.hpp"

namespace clf::streams {

// While all VPs are at one position, that is all it stores. VPs are numbered from the rank's first.
class Cursors {
 public:
  Cursors(Log& log, int64_t vps);

  // The position of all VPs, if they have one. Costs up to a pass over them once they have parted.
  std::optional<int64_t> common_position() const;
  bool are_together() const { return together_.has_value(); }
  // Moves all VPs.
  void gather_at(int64_t position);
  // Whether anything was ever written here.
  bool have_written() const { return have_written_; }
  // Gives what the buffers hold to the log.
  void flush();

  int64_t tell(int64_t vp) const { return together_ ? *together_ : starts_[vp] + fills_[vp].at; }
  int64_t size(int64_t vp) const;
  void seek(int64_t vp, int64_t position);
  void write(int64_t vp, ByteView bytes);
  size_t read(int64_t vp, std::span<std::byte> bytes);

  void write(const Batch& batch, const std::byte* buffer);
  // `counts` may be empty.
  size_t read(const Batch& batch, std::byte* buffer, std::span<size_t> counts);

 private:
  // A buffer stands for the stream from its start on. It either has `fetched` bytes of the stream,
  // or, if that is 0, `at` bytes that the log lacks. The VP's position is `at` bytes in.
  struct Fill {
    bool is_dirty() const { return fetched == 0 && at > 0; }

    uint16_t at = 0;
    uint16_t fetched = 0;
  };

  // Gives each VP a position of its own.
  void part();
  // Empties the buffer, and keeps the position.
  void settle(int64_t vp);
  void append_in_parts(int64_t vp, int64_t position, size_t size);
  // Copies the start of `found`, which the stream has at the VP's position, to its empty buffer.
  void keep(int64_t vp, ByteView found);
  void refill(int64_t vp);
  // A tile is part of a batch, from the VP `first` on. If its VPs are in step, their buffers are
  // emptied or filled together, which keeps their blocks in order, and a word of each is one copy.
  // The writing and the reading return whether they moved the pieces, which are then whole.
  bool are_in_step(int64_t first, const Batch& tile) const;
  bool write_in_step(int64_t first, const Batch& tile, const std::byte* buffer);
  bool read_in_step(int64_t first, const Batch& tile, std::byte* buffer);
  void settle_in_step(int64_t first, int64_t count);
  void refill_in_step(int64_t first, int64_t count);
  void advance(int64_t first, const Batch& tile);
  // In a tile that is out of step, calls serve(vp) for the active VPs whose fill is due. Done ahead
  // of moving the pieces, their misses in the processor's cache overlap, and no branch hangs on the
  // fill.
  template <typename IsDue, typename Serve>
  void for_each_due(int64_t first, const Batch& tile, const IsDue& is_due, const Serve& serve);
  // These take the VP's fill and the planes from the caller, whose loop keeps what they need in
  // registers. `size` is a number or a constant.
  template <typename Size>
  void put(Fill& fill, Planes planes, size_t capacity, int64_t vp, const std::byte* piece,
           Size size);
  template <typename Size>
  size_t get(Fill& fill, Planes planes, int64_t vp, std::byte* piece, Size size);
  void write_past_buffer(int64_t vp, ByteView bytes);
  size_t read_past_buffer(int64_t vp, std::span<std::byte> bytes);

  Log& log_;
  int64_t vps_;
  size_t capacity_;
  std::optional<int64_t> together_ = 0;
  bool have_written_ = false;
  bool maybe_dirty_ = false;
  // Apart, so that the usual call touches only four bytes and a piece of each VP.
  LargeVector<Fill> fills_;
  LargeVector<int64_t> starts_;
  LargeVector<std::byte> storage_;
  Planes planes_;  // In `storage_`.
};

}  // namespace clf::streams

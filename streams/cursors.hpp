// Independent buffering: a position and a small buffer for each of a rank's VPs.
#pragma once

#include "streams/batch.hpp"
#include "streams/log.hpp"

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
  std::byte* buffer_of(int64_t vp) const { return buffers_ + vp * capacity_; }
  // Empties the buffer, and keeps the position.
  void settle(int64_t vp);
  // These take the VP's fill and buffer from the caller, whose loop keeps what they need in
  // registers. `size` is a number or a constant.
  template <typename Size>
  void put(Fill& fill, std::byte* buffer, size_t capacity, int64_t vp, const std::byte* piece,
           Size size);
  template <typename Size>
  size_t get(Fill& fill, const std::byte* buffer, int64_t vp, std::byte* piece, Size size);
  void write_past_buffer(int64_t vp, ByteView bytes);
  size_t read_past_buffer(int64_t vp, std::span<std::byte> bytes);

  Log& log_;
  int64_t vps_;
  size_t capacity_;
  std::optional<int64_t> together_ = 0;
  bool have_written_ = false;
  bool maybe_dirty_ = false;
  // Apart, so that the usual call touches only four bytes and a buffer of each VP.
  std::vector<Fill> fills_;
  std::vector<int64_t> starts_;
  std::unique_ptr<std::byte[]> storage_;
  std::byte* buffers_ = nullptr;  // In `storage_`, at the start of a cache line.
};

}  // namespace clf::streams

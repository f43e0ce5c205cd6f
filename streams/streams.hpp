// The streams of an open file, and the choice of mode for each parallel call.
#pragma once

#include "streams/cursors.hpp"
#include "streams/storage.hpp"

namespace clf::streams {

// The buffer of a parallel read or write.
struct Transfer {
  size_t buffer_size = 0;
  size_t element_size = 0;
  const Pieces& pieces;
};

// `offsets`, if given, has one for each VP, and stands in for `offset`.
struct Seek {
  int64_t offset = 0;
  std::optional<std::span<const int64_t>> offsets;
  From from = From::start;
  Mask active;
};

class Streams {
 public:
  Streams(Storage& storage, Section section, bool writable);

  // Collective; they throw on all ranks or none.
  void write(const std::byte* buffer, const Transfer& transfer);
  size_t read(std::byte* buffer, const Transfer& transfer, std::span<size_t> counts);
  void seek(const Seek& seek);
  void close();

  // Not collective. VPs are numbered from the rank's first.
  void write_one(int64_t vp, ByteSpan bytes) {
    if (!writable_ || near_size_limit_) {
      check_writable();
      check_room(vp, bytes.size());
    }
    cursors_.write(vp, bytes);
  }
  void seek_one(int64_t vp, int64_t offset, From from);
  Cursors& cursors() { return cursors_; }
  Mode mode() const { return mode_; }
  // Whether this rank has made or changed the file, so that data is lost unless it is closed.
  bool has_changes() const;

 private:
  void check_writable() const;
  void check_room(int64_t vp, size_t size) const;
  int64_t target_of(int64_t vp, int64_t offset, From from) const;
  void move(int64_t vp, int64_t position);
  bool has_log() const { return has_log_ || cursors_.have_written(); }
  Vote vote_for(const Batch& batch);
  // Makes the call's one reduction. Returns nothing if the call needs IB.
  std::optional<UniformAccess> agree_on_access(Call call, const Batch& batch);
  int64_t write_tails();

  Storage& storage_;
  ErrorPropagatingGroup& group_;
  int64_t vps_;  // The number of this rank's VPs.
  bool writable_;
  PageCache cache_;
  Rows rows_;
  Log log_;
  Cursors cursors_;
  bool has_log_;  // On any rank, as of the latest reduction. The rows can then grow no more.
  bool near_size_limit_ = false;
  Mode mode_ = Mode::nb;
};

}  // namespace clf::streams

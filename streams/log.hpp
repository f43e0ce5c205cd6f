// The IB segment: blocks in the order in which they were written, gathered into superblocks.
#pragma once

#include <cstring>
#include <limits>

#include "streams/block_index.hpp"
#include "streams/rows.hpp"

namespace clf::streams {

// Nothing is written in place: a later block hides the same bytes in earlier blocks and in the
// rows. So no rank ever changes a page that another has a checksum for. The file's slots for
// superblocks go to the ranks round-robin, so nothing here communicates. VPs are numbered from the
// rank's first.
class Log {
 public:
  static constexpr int64_t superblock_size = 512 << 10;

  Log(const Group& group, MpiFile& file, PageCache& cache, Rows& rows, const VpRange& vp_range,
      int64_t data_end, std::vector<Superblock> superblocks);

  bool empty() const { return ends_.empty(); }
  // The least position in any of this rank's blocks.
  int64_t lowest() const { return lowest_; }
  int64_t stream_size(int64_t vp) const {
    return std::max(rows_.length(), ends_.empty() ? 0 : ends_[vp]);
  }

  void append(int64_t vp, int64_t position, ByteSpan bytes);
  // Appends a block of each VP of the run, at most room() bytes in all, and returns where the
  // caller must put them.
  [[gnu::always_inline]] std::byte* add_blocks(Run run) {
    const int64_t at = filled_;
    if (vp_range_.first + run.first_vp == run_.first_vp + run_.count &&
        run.position == run_.position && run.length == run_.length) {
      run_.count += run.count;
    } else {
      start_run({vp_range_.first + run.first_vp, run.count, run.position, run.length});
    }
    extend_streams(run);
    filled_ += run.count * run.length;
    room_ -= run.count * run.length;
    for (int64_t i = 0; index_ && i < run.count; ++i) {
      index_->add(run.first_vp + i, Extent::of(run.position, run.position + run.length,
                                               superblocks_.size(), at + i * run.length));
    }
    return &tail_[at];
  }
  int64_t room() const { return room_; }

  // At least one byte of the stream from `position`, which is below its size, whichever segment
  // has it. Valid until the next call.
  [[gnu::always_inline]] ByteSpan bytes_at(int64_t vp, int64_t position) {
    if (!index_) {
      if (empty()) return bytes_below(vp, position, {});
      build_index();
    }
    const Extent extent = index_->find(vp, position);
    if (extent.length == 0 || position < extent.position) return bytes_below(vp, position, extent);
    const int64_t at = static_cast<int64_t>(extent.at) + position - extent.position;
    const int64_t size = extent.end() - position;
    if (extent.superblock == superblocks_.size()) return {&tail_[at], static_cast<size_t>(size)};
    const Span& span = superblocks_[extent.superblock].span;
    return at_most(cache_.at(span, span.offset + at, Prefetch::yes), size);
  }

  // As bytes_at(), but also counts the next VPs whose bytes follow directly, up to `most` in all.
  struct Blocks {
    ByteSpan first;
    int64_t count = 1;
  };
  Blocks blocks_at(int64_t vp, int64_t position, int64_t most);
  // Hints that the VPs `first` + `picked` are about to be used.
  void prefetch(int64_t first, std::span<const uint16_t> picked) const;

  // For closing: the end of all that this rank has written or found in the data file, and the
  // size of the superblock that is not full.
  int64_t end_in_file() const { return std::max(written_end_, rows_.segments().end_in_file()); }
  int64_t tail_size() const { return filled_; }
  void write_tail(int64_t file_offset);
  std::vector<Superblock> take_superblocks() { return std::move(superblocks_); }

 private:
  static ByteSpan at_most(ByteSpan bytes, int64_t size) {
    return bytes.first(std::min(std::ssize(bytes), size));
  }
  void extend_streams(Run run) {
    for (int64_t& end : std::span(ends_).subspan(run.first_vp, run.count)) {
      end = std::max(end, run.position + run.length);
    }
  }
  void start_run(const Run& run);
  void end_run();
  int64_t next_slot_offset();
  ByteSpan tail_directory() const { return ByteSpan(directory_).first(directory_size_); }

  void build_index();
  // Bytes that no block hides, from the rows or as zeros, up to `next` unless its length is 0.
  ByteSpan bytes_below(int64_t vp, int64_t position, Extent next);

  const Group& group_;
  MpiFile& file_;
  PageCache& cache_;
  Rows& rows_;
  VpRange vp_range_;
  int64_t inherited_end_;
  int64_t written_end_;
  int64_t slots_taken_ = 0;
  std::vector<Superblock> superblocks_;  // In file order, which is oldest first.
  LargeVector<int64_t> ends_;            // For each VP, the end of its furthest block.
  int64_t lowest_ = std::numeric_limits<int64_t>::max();
  // Built at the first read, so that a writer never pays for it.
  std::optional<BlockIndex> index_;

  // The superblock that is being filled.
  std::unique_ptr<std::byte[]> tail_;
  int64_t filled_ = 0;
  int64_t room_ = 0;
  Bytes directory_;
  size_t directory_size_ = 0;
  Run previous_;  // The last entry of the directory.
  Run run_;       // The next entry, which may yet grow.
};

}  // namespace clf::streams

// The IB segment: blocks in the order in which they were written, gathered into superblocks.
#pragma once

#include <cstring>
#include <limits>

#include "streams/rows.hpp"

namespace clf::streams {

inline constexpr size_t least_block = 64;

// Most blocks are full buffers of the least size, and that copy is a few instructions.
inline void copy_block(std::byte* to, ByteView from) {
  if (from.size() == least_block) {
    std::memcpy(to, from.data(), least_block);
  } else {
    std::memcpy(to, from.data(), from.size());
  }
}

// Nothing is written in place: a later block hides what earlier ones, and the rows, hold of the
// same bytes. So no rank ever changes a page that another has a checksum for. The ranks take the
// places for superblocks in turn, and nothing here communicates. VPs are numbered from the
// rank's first.
class Log {
 public:
  static constexpr int64_t superblock_size = 512 << 10;

  Log(const Group& group, MpiFile& file, PageCache& cache, Rows& rows, const Share& share,
      int64_t data_end, std::vector<Superblock> superblocks);

  bool empty() const { return ends_.empty(); }
  // The least position in any of this rank's blocks.
  int64_t lowest() const { return lowest_; }
  int64_t stream_size(int64_t vp) const {
    return std::max(rows_.length(), ends_.empty() ? 0 : ends_[vp]);
  }

  void append(int64_t vp, int64_t position, ByteView bytes) {
    if (std::ssize(bytes) > room_) return append_in_parts(vp, position, bytes);
    add_block(vp, position, bytes);
  }
  // At least one byte of the stream from `position`, which is below its size, whichever segment
  // has it. Valid until the next call.
  ByteView bytes_at(int64_t vp, int64_t position);

  // For closing: the end of all that this rank has written or found in the data file, and the
  // size of the superblock that is not full.
  int64_t end_in_file() const { return std::max(written_end_, rows_.segments().end_in_file()); }
  int64_t tail_size() const { return filled_; }
  void write_tail(int64_t file_offset);
  std::vector<Superblock> take_superblocks() { return std::move(superblocks_); }

 private:
  // Bytes of one stream that no later block hides.
  struct Extent {
    int64_t end() const { return position + static_cast<int64_t>(length); }

    int64_t position;
    uint64_t superblock : 23;
    uint64_t at : 20;
    uint64_t length : 21;
  };

  struct Extents {
    std::vector<Extent> in_order;
    size_t latest = 0;  // Where the latest search ended.
  };

  void add_block(int64_t vp, int64_t position, ByteView bytes) {
    const int64_t length = std::ssize(bytes);
    const int64_t at = filled_;
    if (share_.first + vp == run_.first_vp + run_.count && position == run_.position &&
        length == run_.length) {
      ++run_.count;
    } else {
      start_run({share_.first + vp, 1, position, length});
    }
    ends_[vp] = std::max(ends_[vp], position + length);
    filled_ += length;
    room_ -= length;
    if (!index_.empty()) enter(vp, extent_of(position, position + length, superblocks_.size(), at));
    copy_block(&open_[at], bytes);
  }
  void start_run(const Run& run);
  void end_run();
  void append_in_parts(int64_t vp, int64_t position, ByteView bytes);
  int64_t next_place();
  ByteView open_directory() const { return ByteView(directory_).first(directory_size_); }

  // Calls visit(vp, position, length, offset in the superblock) for this rank's blocks.
  template <typename Visit>
  void for_each_own_block(ByteView directory, const Visit& visit) const;
  static Extent extent_of(int64_t from, int64_t to, size_t superblock, int64_t at) {
    return {from, superblock & 0x7fffff, static_cast<uint64_t>(at) & 0xfffff,
            static_cast<uint64_t>(to - from) & 0x1fffff};
  }
  void build_index();
  void enter(int64_t vp, const Extent& added);
  // The first extent that ends after `position`, or null.
  const Extent* find(int64_t vp, int64_t position);

  const Group& group_;
  MpiFile& file_;
  PageCache& cache_;
  Rows& rows_;
  Share share_;
  int64_t inherited_end_;
  int64_t written_end_;
  int64_t places_taken_ = 0;
  std::vector<Superblock> superblocks_;  // In the order of the file, which is that of time.
  std::vector<int64_t> ends_;
  int64_t lowest_ = std::numeric_limits<int64_t>::max();
  // For each VP. Built at the first read, so that a writer never pays for it.
  std::vector<Extents> index_;

  // The superblock that is being filled.
  std::unique_ptr<std::byte[]> open_;
  int64_t filled_ = 0;
  int64_t room_ = 0;
  Bytes directory_;
  size_t directory_size_ = 0;
  Run previous_;  // The last entry of the directory.
  Run run_;       // The next, which may yet grow.
};

}  // namespace clf::streams

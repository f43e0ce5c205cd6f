// The IB segment: blocks in the order in which they were written, gathered into superblocks.
#pragma once

#include <cstring>
#include <limits>

#include "streams/rows.hpp"

namespace clf::streams {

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
    if (std::ssize(bytes) > room_ || directory_room_ < max_entry_size) [[unlikely]] {
      return append_slowly(vp, position, bytes);
    }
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

  void add_block(int64_t vp, int64_t position, ByteView bytes) {
    const Block block{share_.first + vp, position, std::ssize(bytes)};
    std::byte* const entry = directory_.data() + (directory_.size() - directory_room_);
    directory_room_ -= put_entry(entry, previous_, block) - entry;
    previous_ = block;
    note(block);
    if (!index_.empty()) enter(block, superblocks_.size(), filled_);
    std::byte* const place = &open_[filled_];
    filled_ += block.length;
    room_ -= block.length;
    std::memcpy(place, bytes.data(), bytes.size());
  }
  void note(const Block& block) {
    int64_t& end = ends_[block.vp - share_.first];
    end = std::max(end, block.position + block.length);
    lowest_ = std::min(lowest_, block.position);
  }
  void append_slowly(int64_t vp, int64_t position, ByteView bytes);
  int64_t next_place();
  ByteView open_directory() const {
    return ByteView(directory_).first(directory_.size() - directory_room_);
  }
  void build_index();
  void enter(const Block& block, size_t superblock, int64_t at);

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
  // For each VP, in order. Built at the first read, so that a writer never pays for it.
  std::vector<std::vector<Extent>> index_;

  // The superblock that is being filled.
  std::unique_ptr<std::byte[]> open_;
  int64_t filled_ = 0;
  int64_t room_ = 0;
  Bytes directory_;
  size_t directory_room_ = 0;
  Block previous_;
};

}  // namespace clf::streams

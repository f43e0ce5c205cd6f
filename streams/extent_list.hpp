// The blocks of one VP's stream by position, where later ones hide earlier ones.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace clf::streams {

// Bytes of one stream that are contiguous in a superblock.
struct Extent {
  static Extent of(int64_t from, int64_t to, size_t superblock, int64_t at) {
    return {from, superblock & 0x7fffff, static_cast<uint64_t>(at) & 0xfffff,
            static_cast<uint64_t>(to - from) & 0x1fffff};
  }
  int64_t end() const { return position + static_cast<int64_t>(length); }

  int64_t position;
  uint64_t superblock : 23;
  uint64_t at : 20;
  uint64_t length : 21;
};

// Extents that arrive out of order are sorted in later, as a batch. If inserted one by one, each
// extent of a stream that was written backwards would move all the others.
class ExtentList {
 public:
  void add(Extent added);
  // The first extent that ends after `position` and is not hidden, or one of length 0.
  Extent find(int64_t position);

 private:
  void sort_in();

  // The first `sorted_` ascend and do not overlap. The others follow in the order of time.
  std::vector<Extent> extents_;
  size_t sorted_ = 0;
};

}  // namespace clf::streams

// Verified pages of the data file, fetched ahead of small independent reads.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <unordered_set>

#include "streams/format.hpp"
#include "streams/mpi_file.hpp"

namespace clf::streams {

enum class Prefetch { no, yes };

// Streams are mostly read as they were written, so a miss reads ahead, and the window doubles while
// misses are sequential in the file. The cache starts small enough to stay in the processor's
// cache, and grows only when it has to fetch again what it evicted.
class PageCache {
 public:
  explicit PageCache(const MpiFile& file) : file_(file) {}

  // The bytes of `span` from the file offset `offset` to at least the end of that page. Valid until
  // the next call.
  ByteSpan at(const Span& span, int64_t offset, Prefetch prefetch) {
    View& view = recent_[(static_cast<size_t>(offset) >> 16) % recent_.size()];
    if (static_cast<size_t>(offset - view.offset) >= view.bytes.size()) {
      view = find_or_fetch(span, offset, prefetch);
    }
    return view.bytes.subspan(offset - view.offset);
  }
  void clear();

 private:
  struct Window {
    std::unique_ptr<std::byte[]> data;
    int64_t length = 0;
    int64_t wanted = 0;  // The read-ahead size, which the end of the span may have cut short.
  };

  struct View {
    int64_t offset = 0;
    ByteSpan bytes;
  };

  View find_or_fetch(const Span& span, int64_t offset, Prefetch prefetch);
  void make_room(int64_t length);

  const MpiFile& file_;
  std::map<int64_t, Window> windows_;  // By file offset.
  std::deque<int64_t> fifo_;           // The windows' offsets, oldest first.
  std::unordered_set<int64_t> evicted_;
  int64_t held_ = 0;
  int64_t budget_ = 2 << 20;
  int64_t wanted_at_span_end_ = 0;  // Of the latest fetch, if it reached the end of its span.
  // Recent windows, by a hash of the offset: VPs that are out of step alternate between many.
  std::array<View, 256> recent_;
};

}  // namespace clf::streams

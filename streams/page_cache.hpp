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

// Streams are mostly read as they were written, so a miss fetches a window, and the window doubles
// while misses follow one another in the file. The cache starts small enough to stay in the
// processor's, and grows only when it has to fetch again what it dropped.
class PageCache {
 public:
  explicit PageCache(const MpiFile& file) : file_(file) {}

  // The bytes of `span` from the file offset `offset` to at least the end of that page. Valid until
  // the next call.
  ByteView at(const Span& span, int64_t offset, Prefetch prefetch) {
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
    int64_t wanted = 0;  // What its length would have been, but for the end of the span.
  };

  struct View {
    int64_t offset = 0;
    ByteView bytes;
  };

  View find_or_fetch(const Span& span, int64_t offset, Prefetch prefetch);
  void make_room(int64_t length);

  const MpiFile& file_;
  std::map<int64_t, Window> windows_;  // By file offset.
  std::deque<int64_t> arrivals_;
  std::unordered_set<int64_t> dropped_;
  int64_t held_ = 0;
  int64_t budget_ = 2 << 20;
  int64_t wanted_at_span_end_ = 0;  // Of the latest fetch, if it reached the end of its span.
  // Windows by a hash of the offset last asked for: VPs that are out of step read many in turn.
  std::array<View, 256> recent_;
};

}  // namespace clf::streams

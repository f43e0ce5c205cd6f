// Verified pages of the data file, fetched ahead of small independent reads.
#pragma once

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
    if (offset < latest_offset_ || offset - latest_offset_ >= std::ssize(latest_)) {
      find_or_fetch(span, offset, prefetch);
    }
    return latest_.subspan(offset - latest_offset_);
  }
  void clear();

 private:
  struct Window {
    std::unique_ptr<std::byte[]> data;
    int64_t length = 0;
    int64_t wanted = 0;  // What its length would have been, but for the end of the span.
  };

  void find_or_fetch(const Span& span, int64_t offset, Prefetch prefetch);
  void make_room(int64_t length);

  const MpiFile& file_;
  std::map<int64_t, Window> windows_;  // By file offset.
  std::deque<int64_t> arrivals_;
  std::unordered_set<int64_t> dropped_;
  int64_t held_ = 0;
  int64_t budget_ = 2 << 20;
  int64_t wanted_at_span_end_ = 0;  // Of the latest fetch, if it reached the end of its span.
  int64_t latest_offset_ = 0;
  ByteView latest_;
};

}  // namespace clf::streams

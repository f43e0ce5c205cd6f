// Write-behind: collects small writes to one view, and sends them together.
#pragma once

#include <cstdint>
#include <map>
#include <memory>

#include "base/mutex.hpp"
#include "falls_core/intersect.hpp"
#include "storage_service/client/file.hpp"

namespace clf {

// The caller passes it only bytes that no other rank of its group can reach, and calls
// flush_conflicting before every access that goes past it. Safe for any number of threads.
//
// When sending fails, the bytes stay and the next flush tries again: so the error reaches the sync
// or close that counts on them. Destruction drops them.
class WriteBehind {
 public:
  // `file` must outlive it.
  WriteBehind(File& file, View view);

  // Buffers a write, and flushes first if the buffer is full. False if the write is too large to
  // gain, or the view is not ascending.
  bool absorb(int64_t view_offset, const Memory& source);

  // Flushes if a write to these view offsets overlaps buffered bytes, or if a read starts before
  // the last of them. A read depends on later bytes too, since they decide where the file ends.
  void flush_conflicting(Range view_offsets, bool write);
  void flush();

 private:
  struct Extent {
    int64_t length;
    int64_t place;  // In the log.
  };

  void forget(Range view_offsets) REQUIRES(mutex_);
  void send() REQUIRES(mutex_);

  File& file_;
  View view_;
  Mutex mutex_;
  std::unique_ptr<std::byte[]> log_ GUARDED_BY(mutex_);  // The bytes in the order of their arrival.
  int64_t used_ GUARDED_BY(mutex_) = 0;
  std::map<int64_t, Extent> extents_ GUARDED_BY(mutex_);  // By view offset; they do not overlap.
};

}  // namespace clf

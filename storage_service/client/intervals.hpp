// Which bytes of a rank's view are private to it, and which other ranks of its group can reach too.
// Atomic mode locks only the shared ones. The idea is from "Interval Based I/O: A New Approach to
// Providing High Performance Parallel I/O"; here it works on descriptions, not on lists of
// intervals.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "base/bytes.hpp"
#include "base/mutex.hpp"
#include "falls_core/intersect.hpp"
#include "storage_service/view_io/view.hpp"

namespace clf {

// Where an exact answer would cost too much, bytes count as shared: that costs a lock, never
// atomicity. Safe for any number of threads.
class Intervals {
 public:
  // What a rank tells the others of its view. All `ranks` descriptions together stay near 100 MiB.
  static Bytes describe(const View& view, int32_t ranks);

  // `others` are the descriptions of the other ranks' views.
  Intervals(View own, std::span<const ByteSpan> others);

  // File offsets, ascending and briefly described, that include every shared byte of an access.
  // Empty if the access is private.
  FallsSet shared_in(int64_t view_offset, int64_t length);

 private:
  // What the own view has in common with another, in file offsets.
  struct Overlap {
    FallsSet other;
    FallsSet shared;
    Range known;  // Where `shared` is complete.
  };

  void evaluate(Overlap& overlap, Range in_file) const;
  Range worth_evaluating(Range access, Range in_file) const;

  View own_;
  FallsSet bytes_;
  Mutex mutex_;
  std::vector<Overlap> overlaps_ GUARDED_BY(mutex_);
};

}  // namespace clf

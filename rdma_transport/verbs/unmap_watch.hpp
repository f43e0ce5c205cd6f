// Tells when addresses may have got other pages, so that their registrations are not used again.
//
// The kernel reports changes through a userfaultfd, so raw system calls are seen too and no code of
// the process is patched. A thread of ours reads the events, since a call that unmaps or discards
// watched pages sleeps until its event is read. Mappings are watched in write-protect mode and no
// page is ever protected, so no page fault comes to the descriptor, or waits for it.
//
// Only private anonymous memory is watched. Any process can take the pages from a mapping of a
// file or of shared memory by truncating it, and the kernel reports that to nobody.
#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <set>
#include <utility>
#include <vector>

#include "base/descriptor.hpp"
#include "rdma_transport/verbs/page_groups.hpp"

namespace clf {

// For one thread at a time.
class UnmapWatch {
 public:
  // The watch lasts as long as the process, and is of no use to a forked child. Throws
  // Code::unsupported, with the cause, if the kernel cannot report every change or if the process
  // has a userfaultfd already.
  static UnmapWatch& start();

  // Watches the pages, and returns them split at the borders of their mappings. Empty if any of
  // them cannot be watched, or if too many mappings are. Changes from before the call may be
  // reported for them once more.
  AddressRanges watch(AddressRange pages);

  // Whether a range that watch() returned is still watched. If so, the next take_changes() has all
  // that happened to it before this call.
  bool covers(AddressRange range) const;

  // What has changed since the last call, in any order. In doubt, all addresses.
  std::vector<AddressRange> take_changes();

  // Whether madvise() has been seen to discard any of the pages. The kernel reports that before it
  // takes them and never says when it is done, so another thread's call may yet take them silently.
  bool was_discarded(AddressRange pages) const;

 private:
  struct Event {
    std::atomic<uintptr_t> lower;
    std::atomic<uintptr_t> upper;
    std::atomic<bool> discards;  // The mapping stays.
  };

  explicit UnmapWatch(Descriptor descriptor) : descriptor_(std::move(descriptor)) {}
  void read_events(std::pair<dev_t, ino_t> identity);
  void read_event();
  void record(AddressRange range, bool discards);
  bool has_room();
  void note_discarded(AddressRange range);
  void note_unmapped(AddressRange range);

  Descriptor descriptor_;

  // The reading thread neither locks nor allocates: the call that waits for it may be a free() that
  // holds the allocator's lock, or may come from the thread that is taking the changes.
  std::array<Event, 4096> ring_{};
  std::atomic<uint64_t> recorded_ = 0;
  std::atomic<bool> reading_ = false;  // An event may have been read and not yet recorded.
  // Bounds of all discards so far, for when the ring has overflowed.
  std::atomic<uintptr_t> lowest_discarded_ = UINTPTR_MAX;
  std::atomic<uintptr_t> highest_discarded_ = 0;

  std::set<uintptr_t> subscribed_;  // A page of each mapping, also of some that are gone.
  uint64_t recorded_at_recount_ = 0;
  uint64_t taken_ = 0;
  std::vector<AddressRange> newly_watched_;
  std::vector<AddressRange> discarded_;
};

}  // namespace clf

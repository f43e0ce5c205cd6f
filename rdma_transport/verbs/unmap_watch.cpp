#include "rdma_transport/verbs/unmap_watch.hpp"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <filesystem>
#include <memory>
#include <mutex>
#include <thread>

#include "base/blocked_signals.hpp"
#include "base/error.hpp"
#include "rdma_transport/process.hpp"

namespace clf {
namespace {

constexpr AddressRange everything{0, UINTPTR_MAX};
constexpr size_t max_discarded_ranges = 256;
// A watched mapping does not merge with new neighbours, and a process may have only 65530.
constexpr size_t max_watched_mappings = 1024;
// How long a lookup waits for other threads' unmapping to pause, before it counts as a miss.
constexpr std::chrono::milliseconds max_unmap_wait{2};

Error unavailable(const std::string& cause) {
  return {Code::unsupported, cause};
}

// A mapping can belong to one userfaultfd only. The MPI library's own cache, or the program, would
// be refused the mappings that we had taken first.
bool has_userfaultfd() {
  namespace fs = std::filesystem;
  std::error_code failure;
  for (fs::directory_iterator entry("/proc/self/fd", failure);
       !failure && entry != fs::directory_iterator(); entry.increment(failure)) {
    std::error_code closed;
    if (fs::read_symlink(*entry, closed) == "anon_inode:[userfaultfd]") return true;
  }
  return false;
}

// MADV_GUARD_INSTALL, from Linux 6.13, takes pages away without an event. An empty range only asks
// whether the kernel knows the advice.
bool has_guard_regions() {
  constexpr int guard_install = 102;
  return syscall(SYS_madvise, nullptr, size_t{0}, guard_install) == 0;
}

Descriptor open_userfaultfd() {
  Descriptor descriptor(
      static_cast<int>(syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | UFFD_USER_MODE_ONLY)));
  if (!descriptor) throw unavailable(system_error("userfaultfd is not available", errno).what());
  // UFFD_FEATURE_WP_HUGETLBFS_SHMEM serves only to recognise Linux 5.19. Earlier kernels may copy a
  // pinned page when it is written after mprotect(), and leave the device with the old one.
  constexpr uint64_t linux_5_19 = 1 << 12;
  uffdio_api api{.api = UFFD_API,
                 .features = UFFD_FEATURE_EVENT_UNMAP | UFFD_FEATURE_EVENT_REMOVE |
                             UFFD_FEATURE_EVENT_REMAP | linux_5_19};
  if (ioctl(descriptor.get(), UFFDIO_API, &api) != 0)
    throw unavailable("userfaultfd has no write-protect mode, or one from before Linux 5.19");
  return descriptor;
}

uffdio_range to_kernel(AddressRange range) {
  return {range.lower, range.upper - range.lower};
}

// Fails for another userfaultfd's mapping, and changes nothing in one of ours. The kernel offers
// UFFDIO_ZEROPAGE unless the mapping has huge pages of hugetlbfs.
bool subscribe(const Descriptor& descriptor, AddressRange range) {
  uffdio_register request{.range = to_kernel(range), .mode = UFFDIO_REGISTER_MODE_WP};
  return ioctl(descriptor.get(), UFFDIO_REGISTER, &request) == 0 &&
         (request.ioctls & uint64_t{1} << _UFFDIO_ZEROPAGE) != 0;
}

// UFFDIO_CONTINUE does nothing to anonymous memory, and the way in which it fails tells the state
// of the range at no cost for each page.
enum class State : uint8_t {
  watched,   // EINVAL: it lies in one anonymous mapping that has a userfaultfd.
  changing,  // EAGAIN: some watched mapping has changed, and its event has not been read.
  unwatched,
};

State probe(const Descriptor& descriptor, AddressRange range) {
  uffdio_continue request{.range = to_kernel(range), .mode = UFFDIO_CONTINUE_MODE_DONTWAKE};
  if (ioctl(descriptor.get(), UFFDIO_CONTINUE, &request) == 0) return State::unwatched;
  if (errno == EAGAIN) return State::changing;
  return errno == EINVAL ? State::watched : State::unwatched;
}

// The kernel does not promise those answers, so they are checked: shared memory must count as
// unwatched even when subscribed, and private memory as watched.
bool probe_works(const Descriptor& descriptor) {
  void* start =
      mmap(nullptr, page_size(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) return false;
  const auto lower = reinterpret_cast<uintptr_t>(start);
  const AddressRange page{lower, lower + page_size()};
  const auto watched_once_subscribed = [&] {
    const bool seen = probe(descriptor, page) == State::unwatched && subscribe(descriptor, page) &&
                      probe(descriptor, page) == State::watched;
    // Nobody reads events yet, so unmapping a watched page would sleep for ever.
    uffdio_range range = to_kernel(page);
    ioctl(descriptor.get(), UFFDIO_UNREGISTER, &range);
    return seen;
  };
  const bool works = !watched_once_subscribed() &&
                     mmap(start, page_size(), PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == start &&
                     watched_once_subscribed();
  munmap(start, page_size());
  return works;
}

// A child's mappings are not watched, and the descriptor that it inherits refers to its parent's.
void close_in_children(const Descriptor& descriptor) {
  static std::atomic<int> inherited = -1;
  static std::once_flag registered;
  inherited = descriptor.get();
  std::call_once(registered, [] {
    pthread_atfork(nullptr, nullptr, [] { const Descriptor closed(inherited.exchange(-1)); });
  });
}

// The reading thread makes raw system calls. A profiler's wrapper of read() may take a lock, and
// the thread that holds the lock may be waiting for its event to be read.

// Tells one userfaultfd from another, since each has an inode of its own.
std::pair<dev_t, ino_t> identity_of(const Descriptor& descriptor) {
  struct stat status {};
  syscall(SYS_fstat, descriptor.get(), &status);
  return {status.st_dev, status.st_ino};
}

// After pthread_exit(), the main thread stays listed but has no executable.
bool is_last_thread() {
  constexpr nlink_t links_with_two_threads = 4;
  char target = 0;
  struct stat tasks {};
  return syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", &target, 1) < 0 && errno == ENOENT &&
         syscall(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &tasks, 0) == 0 &&
         tasks.st_nlink == links_with_two_threads;
}

}  // namespace

UnmapWatch& UnmapWatch::start() {
  if (has_userfaultfd()) throw unavailable("the process uses userfaultfd already");
  if (has_guard_regions())
    throw unavailable("this kernel does not report the pages that MADV_GUARD_INSTALL discards");
  std::unique_ptr<UnmapWatch> watch(new UnmapWatch(open_userfaultfd()));
  if (!probe_works(watch->descriptor_))
    throw unavailable("userfaultfd does not tell which mappings it watches");
  stay_loaded();
  try {
    // A signal handler that unmapped memory on this thread would wait for itself.
    const BlockedSignals blocked;
    std::thread(&UnmapWatch::read_events, watch.get(), identity_of(watch->descriptor_)).detach();
  } catch (const std::exception& error) {
    throw unavailable(std::string("cannot start a thread: ") + error.what());
  }
  close_in_children(watch->descriptor_);
  return *watch.release();
}

// The thread ends if the program closes the descriptor, or if it alone keeps the process alive.
// covers() is false for everything from then on.
void UnmapWatch::read_events(std::pair<dev_t, ino_t> identity) {
  pthread_setname_np(pthread_self(), "clf-unmap-watch");
  while (true) {
    pollfd source{descriptor_.get(), POLLIN};
    timespec timeout{.tv_sec = 1};
    const long ready = syscall(SYS_ppoll, &source, 1, &timeout, nullptr, 0);
    if (identity_of(descriptor_) != identity) return;
    if (ready > 0) {
      read_event();
    } else if (is_last_thread()) {
      descriptor_ = {};
      return;
    }
  }
}

void UnmapWatch::read_event() {
  reading_ = true;
  uffd_msg message{};
  if (syscall(SYS_read, descriptor_.get(), &message, sizeof message) != sizeof message) {
    // The event is gone: the kernel withdraws that of a call which is killed.
  } else if (message.event == UFFD_EVENT_REMAP) {
    const auto& move = message.arg.remap;
    record({move.from, move.from + move.len}, false);
    record({move.to, move.to + move.len}, false);
  } else {
    record({message.arg.remove.start, message.arg.remove.end}, message.event == UFFD_EVENT_REMOVE);
  }
  reading_ = false;
}

void UnmapWatch::record(AddressRange range, bool discards) {
  if (discards) {
    lowest_discarded_ = std::min(lowest_discarded_.load(), range.lower);
    highest_discarded_ = std::max(highest_discarded_.load(), range.upper);
  }
  Event& event = ring_[recorded_ % ring_.size()];
  event.lower = range.lower;
  event.upper = range.upper;
  event.discards = discards;
  ++recorded_;
}

// Whole mappings are watched, because watching a part splits its mapping, and the program's
// mremap() of the whole would then fail.
AddressRanges UnmapWatch::watch(AddressRange pages) {
  if (covers(pages)) return {pages};
  if (!has_room()) return {};
  const AddressRanges mappings = private_anonymous_mappings(pages);
  AddressRanges parts = clip(mappings, pages);
  for (size_t i = 0; i < parts.size(); ++i) {
    if (covers(parts[i])) continue;
    // It may stand where a watched mapping went without an event, as under shmat(SHM_REMAP).
    newly_watched_.push_back(mappings[i]);
    if (!subscribe(descriptor_, mappings[i]) || !covers(parts[i])) return {};
    subscribed_.insert(parts[i].lower);
  }
  return parts;
}

bool UnmapWatch::has_room() {
  if (subscribed_.size() < max_watched_mappings) return true;
  if (const uint64_t now = recorded_; std::exchange(recorded_at_recount_, now) != now) {
    std::erase_if(subscribed_, [&](uintptr_t page) {
      return probe(descriptor_, {page, page + page_size()}) == State::unwatched;
    });
  }
  return subscribed_.size() < max_watched_mappings;
}

// The kernel unmaps first and reports afterwards, so another thread can have new pages at the old
// address before the event exists. It answers EAGAIN from the change until the event is read.
bool UnmapWatch::covers(AddressRange range) const {
  const auto deadline = std::chrono::steady_clock::now() + max_unmap_wait;
  State state = probe(descriptor_, range);
  while (state == State::changing && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::yield();
    state = probe(descriptor_, range);
  }
  return state == State::watched && subscribe(descriptor_, range);
}

std::vector<AddressRange> UnmapWatch::take_changes() {
  // Reading an event lets its call return, before the event is in the ring.
  while (reading_) std::this_thread::sleep_for(std::chrono::microseconds(1));
  std::vector<AddressRange> changes = std::exchange(newly_watched_, {});
  const uint64_t last = recorded_;
  const uint64_t first = std::exchange(taken_, last);
  for (uint64_t index = first; index < std::min(last, first + ring_.size()); ++index) {
    const Event& event = ring_[index % ring_.size()];
    const AddressRange range = changes.emplace_back(AddressRange{event.lower, event.upper});
    if (event.discards) {
      note_discarded(range);
    } else {
      note_unmapped(range);
    }
  }
  if (recorded_ - first < ring_.size()) return changes;
  const AddressRange all_discards{lowest_discarded_, highest_discarded_};
  discarded_.assign(all_discards.lower < all_discards.upper ? 1 : 0, all_discards);
  return {everything};
}

void UnmapWatch::note_unmapped(AddressRange range) {
  if (!was_discarded(range)) return;
  for (const AddressRange old : std::exchange(discarded_, {})) {
    if (old.lower < range.lower) note_discarded({old.lower, std::min(old.upper, range.lower)});
    if (range.upper < old.upper) note_discarded({std::max(old.lower, range.upper), old.upper});
  }
}

void UnmapWatch::note_discarded(AddressRange range) {
  if (std::ranges::any_of(discarded_, [&](AddressRange old) { return old.contains(range); }))
    return;
  discarded_.push_back(range);
  if (discarded_.size() <= max_discarded_ranges) return;
  discarded_ = {{std::ranges::min(discarded_, {}, &AddressRange::lower).lower,
                 std::ranges::max(discarded_, {}, &AddressRange::upper).upper}};
}

bool UnmapWatch::was_discarded(AddressRange pages) const {
  return std::ranges::any_of(discarded_, [&](AddressRange range) { return range.overlaps(pages); });
}

}  // namespace clf

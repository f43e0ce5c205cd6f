#include "rdma_transport/verbs/unmap_watch.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <ucm/api/ucm.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <utility>

#include "falls_core/error.hpp"
#include "rdma_transport/ucx_library.hpp"

namespace clf {
namespace {

constexpr AddressRange everything{0, UINTPTR_MAX};

// The hooks run inside malloc and free, so noting a change may neither allocate nor lock.
struct Change {
  std::atomic<uintptr_t> lower;
  std::atomic<uintptr_t> upper;
  std::atomic<uint64_t> number;  // From 1. Stored last.
};
constinit std::array<Change, 4096> changes{};
constinit std::atomic<uint64_t> noted{0};

void note(AddressRange range) {
  const uint64_t index = noted++;
  Change& change = changes[index % changes.size()];
  change.lower = range.lower;
  change.upper = range.upper;
  change.number = index + 1;
}

void note(const void* address, size_t size) {
  const auto lower = reinterpret_cast<uintptr_t>(address);
  note({lower, lower + size});
}

bool discards_pages(int advice) {
  constexpr int dontneed_locked = 24;  // Newer than some C libraries.
  return advice == MADV_DONTNEED || advice == MADV_FREE || advice == MADV_REMOVE ||
         advice == dontneed_locked;
}

// An unmapping is announced before it happens, and in between another thread may register the old
// pages as the gap of a group. So the events that follow a change count as well.
constexpr int events = UCM_EVENT_VM_UNMAPPED | UCM_EVENT_VM_MAPPED | UCM_EVENT_MADVISE;
constexpr int after_the_call = 1000;

void on_event(ucm_event_type_t type, ucm_event_t* event, void* /*argument*/) {
  if (type != UCM_EVENT_MADVISE) {
    note(event->vm_unmapped.address, event->vm_unmapped.size);
  } else if (discards_pages(event->madvise.advice)) {
    note(event->madvise.addr, event->madvise.length);
  }
}

// The dynamic loader makes its own system calls, which no hook sees.
uint64_t count_loader_changes() {
  uint64_t count = 0;
  dl_iterate_phdr(
      [](dl_phdr_info* info, size_t /*size*/, void* result) {
        *static_cast<uint64_t*>(result) = info->dlpi_adds + info->dlpi_subs;
        return 1;
      },
      &count);
  return count;
}

bool has_one_thread() {
  struct stat tasks {};
  return stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink == 3;
}

template <typename Function>
Function* find_loaded(const char* library, const char* name) {
  void* handle = dlopen(library, RTLD_LAZY | RTLD_NOLOAD);
  return handle == nullptr ? nullptr : reinterpret_cast<Function*>(dlsym(handle, name));
}

// The handler cannot be taken back safely, so its code must outlast a dlclose of this library.
void stay_loaded() {
  Dl_info self{};
  if (dladdr(reinterpret_cast<void*>(&on_event), &self) != 0)
    dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

bool subscribe() {
  const bool may_install = has_one_thread();
  try {
    if (may_install) ucx();
  } catch (const Error&) {
    return false;
  }
  const auto set_handler =
      find_loaded<decltype(ucm_set_event_handler)>("libucm.so.0", "ucm_set_event_handler");
  if (set_handler == nullptr) return false;
  stay_loaded();
  return set_handler(events | (may_install ? 0 : UCM_EVENT_FLAG_NO_INSTALL), after_the_call,
                     on_event, nullptr) == UCS_OK;
}

bool sees_each_call(decltype(&madvise) advise, decltype(&mremap) remap, decltype(&munmap) unmap) {
  if (advise == nullptr || remap == nullptr || unmap == nullptr) return false;
  const size_t size = page_size();
  void* page = mmap(nullptr, size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) return false;

  UnmapWatch watch;
  const auto address = reinterpret_cast<uintptr_t>(page);
  const auto seen = [&](auto call) {
    watch.take_changes();
    call();
    return std::ranges::count(watch.take_changes(), AddressRange{address, address + size}) > 0;
  };
  const bool while_mapped =
      seen([&] { advise(page, size, MADV_DONTNEED); }) && seen([&] { remap(page, size, size, 0); });
  return seen([&] { unmap(page, size); }) && while_mapped;
}

// Tries the C library's own entry points, as its malloc does: hooks that only redirect the calls
// between libraries would miss every free(). Then it tries those that the program gets, which an
// allocator may have replaced. Another thread's change can blur what one trial sees.
bool passes_a_trial() {
  const auto advise = find_loaded<decltype(madvise)>("libc.so.6", "madvise");
  const auto remap = find_loaded<decltype(mremap)>("libc.so.6", "mremap");
  const auto unmap = find_loaded<decltype(munmap)>("libc.so.6", "munmap");
  for (int attempt = 0; attempt < 3; ++attempt) {
    if (sees_each_call(advise, remap, unmap) && sees_each_call(madvise, mremap, munmap))
      return true;
  }
  return false;
}

}  // namespace

bool UnmapWatch::works() {
  // Older kernels give the parent of a fork new pages when it writes, even where they are pinned.
  static const bool trusted = subscribe() && passes_a_trial() &&
                              pthread_atfork(
                                  nullptr, [] { note(everything); }, nullptr) == 0;
  return trusted;
}

std::vector<AddressRange> UnmapWatch::take_changes() {
  const uint64_t last = noted;
  const uint64_t first = std::exchange(taken_, last);
  const uint64_t loader_changes = count_loader_changes();
  if (std::exchange(loader_changes_, loader_changes) != loader_changes) return {everything};
  std::vector<AddressRange> ranges;
  for (uint64_t index = first; index < last; ++index) {
    const Change& change = changes[index % changes.size()];
    if (change.number != index + 1) return {everything};
    ranges.push_back({change.lower, change.upper});
  }
  if (noted - first > changes.size()) return {everything};
  return ranges;
}

}  // namespace clf

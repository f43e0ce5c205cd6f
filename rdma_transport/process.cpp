#include "rdma_transport/process.hpp"

#include <dlfcn.h>
#include <linux/capability.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <limits>

#include "base/descriptor.hpp"

namespace clf {
namespace {

bool may_ignore_locked_memory_limit() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  return syscall(SYS_capget, &header, sets.data()) == 0 &&
         (sets[0].effective & CAP_TO_MASK(CAP_IPC_LOCK)) != 0;
}

}  // namespace

void stay_loaded() {
  Dl_info self{};
  if (dladdr(reinterpret_cast<void*>(&stay_loaded), &self) != 0)
    dlopen(self.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

void make_room_for_descriptors() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= limit.rlim_max) return;
  // A new descriptor gets the lowest free number.
  const Descriptor lowest(eventfd(0, EFD_CLOEXEC));
  if (lowest && static_cast<rlim_t>(lowest.get()) < limit.rlim_cur / 2) return;
  limit.rlim_cur = std::min(2 * limit.rlim_cur, limit.rlim_max);
  setrlimit(RLIMIT_NOFILE, &limit);
}

void raise_soft_limit(int resource) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == limit.rlim_max) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(resource, &limit);
}

std::optional<int64_t> locked_memory_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0 ||
      limit.rlim_max > rlim_t{std::numeric_limits<int64_t>::max()} ||
      may_ignore_locked_memory_limit()) {
    return std::nullopt;
  }
  return static_cast<int64_t>(limit.rlim_max);
}

}  // namespace clf

// Lets a program with many threads live within `ulimit -v`, which some batch systems set.
#pragma once

#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstddef>

namespace clf {

// The limit counts addresses that are only reserved: by default 8 MiB for each thread's stack, and
// 64 MiB for each of up to 8 malloc arenas a core. Under a limit, this keeps the arenas to a
// sixteenth of it and makes stacks small. For main(), before any thread; no library may call it.
inline void fit_address_space_limit() {
  constexpr rlim_t limit_for_each_arena = rlim_t{1} << 30;
  constexpr rlim_t most_arenas = 64;
  constexpr size_t stack_size = size_t{1} << 20;
  rlimit limit{};
  if (::getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return;
  ::mallopt(M_ARENA_MAX,
            static_cast<int>(std::min(1 + limit.rlim_cur / limit_for_each_arena, most_arenas)));
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, stack_size);
  ::pthread_setattr_default_np(&attributes);
  ::pthread_attr_destroy(&attributes);
}

}  // namespace clf

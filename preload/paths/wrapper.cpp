#include "preload/paths/wrapper.hpp"

namespace clf::paths {

void* find_next(const char* name, const char* version) {
  const int errno_before = errno;
  void* found = dlsym(RTLD_NEXT, name);
  // Before glibc 2.36, that is the oldest version. Another library's wrapper has none.
  if (version != nullptr && (found == nullptr || found == dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5"))) {
    if (void* newest = dlvsym(RTLD_NEXT, name, version)) found = newest;
    // The first version on aarch64 and ppc64le.
    if (found == nullptr) found = dlvsym(RTLD_NEXT, name, "GLIBC_2.17");
  }
  if (found == nullptr || version != nullptr) dlerror();  // The program must not find our failures.
  errno = errno_before;
  return found;
}

}  // namespace clf::paths

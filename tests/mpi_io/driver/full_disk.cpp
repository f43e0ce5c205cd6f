// Preloaded into daemons, this gives them a disk on which no file can grow beyond 1 MiB.
#include <dlfcn.h>
#include <sys/types.h>

#include <cerrno>

namespace {

constexpr off_t capacity = 1 << 20;

template <typename Function>
Function* real(Function&, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

extern "C" [[gnu::visibility("default")]] ssize_t pwrite(int file, const void* data, size_t size,
                                                         off_t offset) {
  if (offset + static_cast<off_t>(size) <= capacity)
    return real(pwrite, "pwrite")(file, data, size, offset);
  errno = ENOSPC;
  return -1;
}

extern "C" [[gnu::visibility("default")]] int fallocate(int file, int mode, off_t offset,
                                                        off_t size) {
  if (offset + size <= capacity) return real(fallocate, "fallocate")(file, mode, offset, size);
  errno = ENOSPC;
  return -1;
}

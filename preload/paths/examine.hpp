// Looks at a file past all wrappers, and keeps errno.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

namespace clf::paths {

// The mode is 0 if there is no such file.
inline struct stat examine(int directory, const char* path, int flags = AT_SYMLINK_NOFOLLOW) {
  const int errno_before = errno;
  struct stat status {};
  if (::syscall(SYS_newfstatat, directory, path, &status, flags) != 0) status.st_mode = 0;
  errno = errno_before;
  return status;
}

}  // namespace clf::paths

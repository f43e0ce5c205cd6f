// Preloaded into `clf`: does what MEDDLE says at the first pwrite or pread beyond the first MiB, or
// just before it has the servers copy: when it has named an empty target, or looks up a source's
// name.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_flag meddled = ATOMIC_FLAG_INIT;

// "flip" spoils a byte that is moved. Anything else is a shell command, whose $PPID is `clf`.
static int flips(off_t offset) {
  if (offset < 1 << 20 || atomic_flag_test_and_set(&meddled)) return 0;
  const char* action = getenv("MEDDLE");
  if (action == NULL) abort();
  if (strcmp(action, "flip") == 0) return 1;
  // Unlike system(), this leaves SIGINT alone.
  FILE* shell = popen(action, "r");
  if (shell == NULL) abort();
  pclose(shell);
  return 0;
}

static void meddle_before_servers(void) {
  const char* action = getenv("MEDDLE");
  if (action != NULL && strcmp(action, "flip") != 0) flips(1 << 20);
}

int linkat(int from_directory, const char* from, int to_directory, const char* to, int flags) {
  if (syscall(SYS_linkat, from_directory, from, to_directory, to, flags) != 0) return -1;
  struct stat status;
  if (stat(to, &status) == 0 && status.st_size == 0) meddle_before_servers();
  return 0;
}

ssize_t readlink(const char* path, char* buffer, size_t size) {
  if (strstr(path, "/proc/self/fd/") == path) meddle_before_servers();
  return syscall(SYS_readlinkat, AT_FDCWD, path, buffer, size);
}

ssize_t pread(int file, void* buffer, size_t size, off_t offset) {
  const int flip = flips(offset);
  const ssize_t count = syscall(SYS_pread64, file, buffer, size, offset);
  if (flip) ((char*)buffer)[7] ^= 1;
  return count;
}

ssize_t pwrite(int file, const void* buffer, size_t size, off_t offset) {
  if (flips(offset)) ((char*)buffer)[7] ^= 1;
  return syscall(SYS_pwrite64, file, buffer, size, offset);
}

// Preloaded into `clf`: does what MEDDLE says at the first pwrite or pread beyond the first MiB.
#define _GNU_SOURCE
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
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

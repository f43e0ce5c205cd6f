// Preloaded behind clf's library, it stops a call on the name "gated" after the wrappers have let
// it pass, as the scheduler might. It makes the file "held" in the directory CLF_TEST_GATE, and
// waits while that has a file "call".
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static void pass_gate(const char* name) {
  if (strcmp(basename(name), "gated") != 0) return;
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/held", getenv("CLF_TEST_GATE"));
  syscall(SYS_mknodat, AT_FDCWD, path, S_IFREG, 0);
  snprintf(path, sizeof path, "%s/call", getenv("CLF_TEST_GATE"));
  while (access(path, F_OK) == 0) usleep(10000);
}

int creat(const char* path, mode_t mode) {
  pass_gate(path);
  return (int)syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const mode_t mode = (flags & O_CREAT) != 0 ? va_arg(rest, mode_t) : 0;
  va_end(rest);
  pass_gate(path);
  return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int __open_2(const char* path, int flags) {
  pass_gate(path);
  return (int)syscall(SYS_openat, AT_FDCWD, path, flags);
}

int chmod(const char* path, mode_t mode) {
  pass_gate(path);
  return (int)syscall(SYS_fchmodat, AT_FDCWD, path, mode);
}

int rename(const char* from, const char* to) {
  pass_gate(from);
  pass_gate(to);
  return (int)syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, 0);
}

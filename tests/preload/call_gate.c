// Preloaded behind clf's library, it stops a call after the wrappers have let it pass, as the
// scheduler might. It prints "held", and waits while the directory CLF_TEST_GATE has a file "call".
#define _GNU_SOURCE
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static void pass_gate(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/call", getenv("CLF_TEST_GATE"));
  if (access(path, F_OK) == 0) dprintf(STDOUT_FILENO, "held\n");
  while (access(path, F_OK) == 0) usleep(10000);
}

int creat(const char* path, mode_t mode) {
  pass_gate();
  return (int)syscall(SYS_openat, AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

int __open_2(const char* path, int flags) {
  pass_gate();
  return (int)syscall(SYS_openat, AT_FDCWD, path, flags);
}

int rename(const char* from, const char* to) {
  pass_gate();
  return (int)syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, 0);
}

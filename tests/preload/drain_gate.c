// Preloaded into the daemons, it stops every drain at the sync of its target. That fails while the
// directory CLF_TEST_GATE has a file "fail", and takes for as long as it has a file "hold".
// While it has a file "journal", the syncs of the drain queue fail.
#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int gate_has(const char* name) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/%s", getenv("CLF_TEST_GATE"), name);
  return access(path, F_OK) == 0;
}

static int through_gate(long call, int file) {
  char link[64];
  char path[PATH_MAX] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", file);
  const int is_target = readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/.clf-drain-");
  while (is_target && gate_has("hold")) usleep(10000);
  if (is_target ? gate_has("fail") : strstr(path, "/drains.db") && gate_has("journal")) {
    errno = ENOSPC;
    return -1;
  }
  return (int)syscall(call, file);
}

int fsync(int file) {
  return through_gate(SYS_fsync, file);
}

int fdatasync(int file) {
  return through_gate(SYS_fdatasync, file);
}

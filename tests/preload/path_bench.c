// path_bench FILE
// Times path calls on a file that exists. Each is made in turn through whatever is preloaded and
// straight in the C library, and the best of many short rounds counts.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { rounds = 300, calls_in_round = 100 };

static double now_ns(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

// In `use`, `call` stands for the function `name`.
#define TIME(title, name, use)                                                             \
  {                                                                                        \
    __typeof__(name)* const both[] = {dlsym(libc, #name), dlsym(RTLD_DEFAULT, #name)};     \
    double best[] = {1e18, 1e18};                                                          \
    for (int round = 0; round < 2 * rounds; ++round) {                                     \
      __typeof__(name)* const call = both[round % 2];                                      \
      const double start = now_ns();                                                       \
      for (int i = 0; i < calls_in_round; ++i) (void)(use);                                \
      const double each = (now_ns() - start) / (double)calls_in_round;                     \
      if (each < best[round % 2]) best[round % 2] = each;                                  \
    }                                                                                      \
    printf("%-18s %7.0f ns %7.0f ns %6.2f\n", title, best[0], best[1], best[1] / best[0]); \
  }

int main(int count, char** words) {
  if (count != 2) return 2;
  const char* path = words[1];
  char missing[PATH_MAX];
  snprintf(missing, sizeof missing, "%s.missing", path);
  const char* directory = dirname(strdup(path));
  void* libc = dlopen("libc.so.6", RTLD_LAZY);
  struct stat status;
  printf("%-18s %10s %10s %6s\n", "", "plain", "wrapped", "ratio");
  TIME("stat", stat, call(path, &status))
  TIME("stat, missing", stat, call(missing, &status))
  TIME("open, close", open, close(call(path, O_RDONLY)))
  TIME("fopen, fclose", fopen, fclose(call(path, "r")))
  TIME("access F_OK", access, call(path, F_OK))
  TIME("access R_OK", access, call(path, R_OK))
  TIME("access, missing", access, call(missing, R_OK))
  TIME("opendir, closedir", opendir, closedir(call(directory)))
  TIME("chmod", chmod, call(path, 0644))
  TIME("unlink, missing", unlink, call(missing))
  return 0;
}

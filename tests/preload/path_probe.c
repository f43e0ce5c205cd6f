// path_probe WHAT PATH [OTHER]
// Makes the call WHAT, or every call of that group, and prints a line "CALL: RESULT" for each.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <ftw.h>
#include <glob.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/time.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <utime.h>

int __open_2(const char*, int);
int __open64_2(const char*, int);
int __openat_2(int, const char*, int);
int __openat64_2(int, const char*, int);

static const char* wanted;

static void report(const char* call, long result) {
  if (result < 0) {
    printf("%.*s: %s\n", (int)strcspn(call, "("), call, strerrorname_np(errno));
  } else {
    printf("%.*s: %ld\n", (int)strcspn(call, "("), call, result);
  }
  fflush(stdout);
}

#define TRY(group, name, result) \
  if (strcmp(wanted, group) == 0 || strcmp(wanted, #name) == 0) report(#name, result)
#define CALL(group, name, ...) TRY(group, name, name(__VA_ARGS__))
#define SIZE(name, size, ...) TRY("size", name, name(__VA_ARGS__) == 0 ? (long)(size) : -1)
#define OPEN(group, name, ...) TRY(group, name, size_of(name(__VA_ARGS__)))
#define STREAM(group, name, ...) TRY(group, name, size_of_stream(name(__VA_ARGS__)))

static long size_of(int file) {
  return file < 0 ? -1 : lseek(file, 0, SEEK_END);
}

static long size_of_stream(FILE* stream) {
  return stream ? size_of(fileno(stream)) : -1;
}

static long count_entries(DIR* stream) {
  if (stream == NULL) return -1;
  long count = 0;
  while (readdir(stream) != NULL) ++count;
  return count - 2;
}

static int is_no_dot(const struct dirent* entry) {
  return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static long visited = 0;

static int visit(const char* path, const struct stat* status, int kind, struct FTW* place) {
  (void)path, (void)status, (void)kind;
  visited += place->level;
  return 0;
}

static long count_tree(char* path) {
  FTS* tree = fts_open((char*[]){path, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
  if (tree == NULL) return -1;
  long count = 0;
  for (const FTSENT* entry; (entry = fts_read(tree)) != NULL;) count += entry->fts_level;
  return count;
}

static long count_matches(const char* directory) {
  char pattern[PATH_MAX];
  snprintf(pattern, sizeof pattern, "%s/*", directory);
  glob_t found;
  return glob(pattern, GLOB_ERR | GLOB_PERIOD, NULL, &found) == 0 ? (long)found.gl_pathc - 2 : -1;
}

// The exit status of a child that has made `exec`, or its error.
#define RUN(name, ...)             \
  TRY("run", name, ({              \
        static volatile int cause; \
        cause = 0;                 \
        if (vfork() == 0) {        \
          name(__VA_ARGS__);       \
          cause = errno;           \
          _exit(0);                \
        }                          \
        status_of_child(cause);    \
      }))

static long status_of_child(int cause) {
  int status = 0;
  wait(&status);
  errno = cause;
  return cause != 0 ? -1 : WEXITSTATUS(status);
}

static void look(const char* path) {
  struct stat plain;
  struct stat64 large;
  struct statx extended;
  SIZE(stat, plain.st_size, path, &plain);
  SIZE(lstat, plain.st_size, path, &plain);
  SIZE(fstatat, plain.st_size, open(".", O_PATH), path, &plain, 0);
  SIZE(stat64, large.st_size, path, &large);
  SIZE(lstat64, large.st_size, path, &large);
  SIZE(fstatat64, large.st_size, AT_FDCWD, path, &large, 0);
  SIZE(statx, extended.stx_size, AT_FDCWD, path, 0, STATX_BASIC_STATS, &extended);
  // Today's C library keeps these for old programs only, so they cannot be linked.
#define OLD(name, ...) \
  TRY("size", name,    \
      ((int (*)(int, ...))dlsym(RTLD_DEFAULT, #name))(0, __VA_ARGS__) ? -1 : plain.st_size)
  OLD(__xstat, path, &plain);
  OLD(__lxstat, path, &plain);
  OLD(__fxstatat, AT_FDCWD, path, &plain, 0);
  OLD(__xstat64, path, &plain);
  OLD(__lxstat64, path, &plain);
  OLD(__fxstatat64, AT_FDCWD, path, &plain, 0);
  CALL("access", access, path, R_OK | W_OK);
  CALL("access", eaccess, path, F_OK);
  CALL("access", euidaccess, path, R_OK);
  CALL("access", faccessat, AT_FDCWD, path, W_OK, 0);

  char real[PATH_MAX];
  struct statfs system;
  struct statvfs portable;
  CALL("find", statfs, path, &system);
  CALL("find", statvfs, path, &portable);
  TRY("find", listxattr, listxattr(path, NULL, 0) < 0 ? -1 : 0);
  TRY("find", readlink, readlink(path, real, sizeof real) < 0 && errno == EINVAL ? 0 : -1);
  TRY("find", realpath, realpath(path, real) ? strcmp(basename(real), path) != 0 : -1);
  TRY("find", canonicalize_file_name, canonicalize_file_name(path) ? 0 : -1);
}

static void open_file(const char* path) {
  OPEN("read", open, path, O_RDONLY);
  OPEN("read", open64, path, O_RDWR);
  OPEN("read", openat, open(".", O_PATH), path, O_RDONLY);
  OPEN("read", openat64, AT_FDCWD, path, O_RDONLY);
  OPEN("read", __open_2, path, O_RDONLY);
  OPEN("read", __open64_2, path, O_RDONLY);
  OPEN("read", __openat_2, AT_FDCWD, path, O_RDONLY);
  OPEN("read", __openat64_2, AT_FDCWD, path, O_RDONLY);
  STREAM("read", fopen, path, "r");
  STREAM("read", fopen64, path, "r+");
  STREAM("read", freopen, path, "r", fopen("/dev/null", "r"));
  STREAM("read", freopen64, path, "r", fopen("/dev/null", "r"));

  CALL("cut", truncate, path, 3);
  CALL("cut", truncate64, path, 2);
  TRY("cut", ftruncate, ({
        const int file = open(path, O_WRONLY);
        file < 0 ? -1 : ftruncate(file, 1);
      }));
  TRY("cut", open_to_cut, size_of(open(path, O_WRONLY | O_TRUNC)));
  TRY("cut", fopen_to_cut, size_of_stream(fopen(path, "w")));
  OPEN("cut", creat, path, 0644);
  OPEN("cut", creat64, path, 0644);
}

static void run(char* path) {
  char* words[] = {path, "7", NULL};
  // NOLINTBEGIN(bugprone-unsafe-functions): the wrappers must work after vfork.
  RUN(execv, path, words);
  RUN(execve, path, words, environ);
  RUN(execvp, path, words);
  RUN(execvpe, path, words, environ);
  RUN(execl, path, path, "7", NULL);
  RUN(execlp, path, path, "7", NULL);
  RUN(execle, path, path, "7", NULL, environ);
  // NOLINTEND(bugprone-unsafe-functions)
  pid_t child = 0;
  TRY("run", posix_spawn, status_of_child(posix_spawn(&child, path, NULL, NULL, words, environ)));
  TRY("run", posix_spawnp, status_of_child(posix_spawnp(&child, path, NULL, NULL, words, environ)));
}

static long status_of_shell(int status) {
  return status < 0 ? -1 : WEXITSTATUS(status);
}

static long status_of_pipe(FILE* pipe) {
  return pipe ? status_of_shell(pclose(pipe)) : -1;
}

// The shell does not get the wrappers.
static void run_shell(const char* command) {
  TRY("", system, unsetenv("LD_PRELOAD") == 0 ? status_of_shell(system(command)) : -1);
  TRY("", popen, unsetenv("LD_PRELOAD") == 0 ? status_of_pipe(popen(command, "r")) : -1);
}

static void change(const char* path, const char* other) {
  CALL("alter", chmod, path, 0600);
  CALL("alter", fchmodat, AT_FDCWD, path, 0640, 0);
  CALL("alter", chown, path, -1, -1);
  CALL("alter", lchown, path, -1, -1);
  CALL("alter", fchownat, AT_FDCWD, path, -1, -1, 0);
  CALL("alter", utime, path, NULL);
  CALL("alter", utimes, path, NULL);
  CALL("alter", lutimes, path, NULL);
  CALL("alter", futimesat, AT_FDCWD, path, NULL);
  CALL("alter", utimensat, AT_FDCWD, path, NULL, 0);

  CALL("make", mkdir, path, 0755);
  CALL("make", mkdirat, AT_FDCWD, path, 0755);
  CALL("make", mkfifo, path, 0644);
  CALL("make", mknod, path, S_IFREG, 0);
  CALL("make", symlink, "target", path);
  CALL("make", symlinkat, "target", AT_FDCWD, path);
  OPEN("make", open, path, O_WRONLY | O_CREAT | O_EXCL, 0644);

  CALL("", link, path, other);
  CALL("", linkat, AT_FDCWD, path, AT_FDCWD, other, 0);
  CALL("", rename, path, other);
  CALL("", renameat, open(".", O_PATH), path, open(".", O_PATH), other);
  CALL("", renameat2, AT_FDCWD, path, AT_FDCWD, other, RENAME_NOREPLACE);
  TRY("", exchange, renameat2(AT_FDCWD, path, AT_FDCWD, other, RENAME_EXCHANGE));
  CALL("", unlink, path);
  CALL("", unlinkat, open(".", O_PATH), path, 0);
  CALL("", remove, path);
  CALL("", rmdir, path);
}

static void list(char* path) {
  struct dirent** entries = NULL;
  TRY("list", opendir, count_entries(opendir(path)));
  TRY("list", fdopendir, count_entries(fdopendir(open(path, O_RDONLY | O_DIRECTORY))));
  CALL("list", scandir, path, &entries, is_no_dot, alphasort);
  CALL("list", scandirat, AT_FDCWD, path, &entries, is_no_dot, alphasort);
  TRY("list", glob, count_matches(path));
  TRY("list", nftw, nftw(path, visit, 4, 0) == 0 ? visited : -1);
  TRY("list", fts_open, count_tree(path));
}

int main(int count, char** words) {
  if (count < 3) return 2;
  wanted = words[1];
  look(words[2]);
  open_file(words[2]);
  run(words[2]);
  run_shell(words[2]);
  change(words[2], count > 3 ? words[3] : "");
  list(words[2]);
  return 0;
}

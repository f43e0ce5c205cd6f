// The calls that open a file or change its size. They wait for its drain, so that the descriptor is
// a real one.
#include <spawn.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "preload/paths/examine.hpp"
#include "preload/paths/wrapper.hpp"

namespace clf::paths {
namespace {

bool is_exclusive(int flags) {
  return (flags & O_CREAT) != 0 && (flags & O_EXCL) != 0;
}

[[gnu::always_inline]] inline Name opened(int directory, const char* path, int flags) {
  const bool follow = (flags & O_NOFOLLOW) == 0 && !is_exclusive(flags);
  return name_at(directory, path, follow ? 0 : AT_SYMLINK_NOFOLLOW);
}

Intent intent_of(int flags) {
  return {.opens = (flags & (O_DIRECTORY | O_PATH)) == 0,
          .creates = (flags & O_CREAT) != 0,
          .writes = (flags & O_ACCMODE) != O_RDONLY,
          .new_size = (flags & O_TRUNC) != 0 && !is_exclusive(flags) ? 0 : -1};
}

// The flags of open that matter here, for a mode of fopen.
int flags_of(const char* mode) {
  const auto has = [&](char letter) { return std::memchr(mode, letter, std::strcspn(mode, ",")); };
  if (mode[0] == 'r') return has('+') ? O_RDWR : O_RDONLY;
  return O_WRONLY | O_CREAT | (mode[0] == 'w' ? O_TRUNC : 0) | (has('x') ? O_EXCL : 0);
}

// `call` takes the flags.
template <typename Call>
int screen_and_open(const Name& name, int flags, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch) return call(flags);
  // Not following tells at no cost that the name is no link to a pending one.
  if (!watch.stored && (flags & (O_TRUNC | O_PATH)) == 0 &&
      !may_be_pending(*watch.pending, name.path)) {
    const int errno_before = errno;
    const int file = call(name.follow ? flags | O_NOFOLLOW : flags);
    if (file >= 0 || (errno != ELOOP && errno != ENOTDIR && errno != EACCES)) return file;
    errno = errno_before;
  }
  return obey(prepare(watch, name, intent_of(flags)), [&] { return call(flags); });
}

// It waits for the name's drain, after which a placeholder is no longer there. A file that only
// looks like one must not be closed, since that would drop the process's locks on it.
bool is_placeholder(const Name& name, int file) {
  const struct stat opened = examine(file, "", AT_EMPTY_PATH);
  if (!S_ISREG(opened.st_mode) || opened.st_size != 0) return false;
  if (prepare({watch_for(name.path).pending}, name, {}) != go_on) return true;
  return examine(name.directory, name.path, 0).st_ino != opened.st_ino;
}

// Whether an open has met a placeholder, or may have been refused by one. It is then closed.
bool discard(const Name& name, int file) {
  if (file < 0) return errno == EACCES;
  if (!is_placeholder(name, file)) return false;
  ::close(file);
  return true;
}

bool discard(const Name& name, FILE* stream) {
  if (stream == nullptr) return errno == EACCES;
  if (!is_placeholder(name, ::fileno(stream))) return false;
  std::fclose(stream);
  return true;
}

template <typename Attempt>
auto open_with(const Name& name, int flags, Attempt attempt) {
  if (is_exclusive(flags) || (flags & O_TMPFILE) == O_TMPFILE)
    return while_announced(name, name, attempt);
  const auto checked = [&] {
    return past_new_placeholders(attempt, [&](auto result) { return discard(name, result); });
  };
  // An announcement alone does not cover the name that a symbolic link leads to.
  return (flags & (O_CREAT | O_TRUNC)) != 0 ? while_announced(name, name, checked) : checked();
}

template <typename Call>
int open_file(const Name& name, int flags, Call call) {
  return open_with(name, flags, [&] { return screen_and_open(name, flags, call); });
}

// To learn whether the name is a link would take as long as the open, so a plain stream for reading
// is made from a descriptor.
template <typename Call>
FILE* screen_and_open_stream(const Name& name, const char* mode, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch) return call();
  const int flags = flags_of(mode);
  if (watch.stored || mode[0] != 'r' || mode[std::strspn(mode, "rb+e")] != '\0')
    return obey(prepare(watch, name, intent_of(flags)), call);
  const int file = ::open(name.path, std::strchr(mode, 'e') ? flags | O_CLOEXEC : flags);
  FILE* stream = file < 0 ? nullptr : ::fdopen(file, mode);
  if (file >= 0 && stream == nullptr) ::close(file);
  return stream;
}

template <typename Call>
FILE* open_stream(const Name& name, const char* mode, Call call) {
  return open_with(name, flags_of(mode), [&] { return screen_and_open_stream(name, mode, call); });
}

mode_t take_mode(int flags, va_list rest) {
  return (flags & O_CREAT) != 0 || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
}

}  // namespace

// `suffix` is 64 or nothing. The names that end in _2 are those of _FORTIFY_SOURCE.
#define CLF_OPEN_CALLS(suffix)                                                                    \
  CLF_WRAP(int, open##suffix, (const char* path, int flags, ...)) {                               \
    va_list rest;                                                                                 \
    va_start(rest, flags);                                                                        \
    const mode_t mode = take_mode(flags, rest);                                                   \
    va_end(rest);                                                                                 \
    return open_file(opened(AT_FDCWD, path, flags), flags,                                        \
                     [&](int with) { return next_open##suffix(path, with, mode); });              \
  }                                                                                               \
  CLF_WRAP(int, openat##suffix, (int directory, const char* path, int flags, ...)) {              \
    va_list rest;                                                                                 \
    va_start(rest, flags);                                                                        \
    const mode_t mode = take_mode(flags, rest);                                                   \
    va_end(rest);                                                                                 \
    return open_file(opened(directory, path, flags), flags,                                       \
                     [&](int with) { return next_openat##suffix(directory, path, with, mode); }); \
  }                                                                                               \
  CLF_WRAP(int, __open##suffix##_2, (const char* path, int flags)) {                              \
    return open_file(opened(AT_FDCWD, path, flags), flags,                                        \
                     [&](int with) { return next___open##suffix##_2(path, with); });              \
  }                                                                                               \
  CLF_WRAP(int, __openat##suffix##_2, (int directory, const char* path, int flags)) {             \
    return open_file(opened(directory, path, flags), flags,                                       \
                     [&](int with) { return next___openat##suffix##_2(directory, path, with); }); \
  }                                                                                               \
  CLF_WRAP(int, creat##suffix, (const char* path, mode_t mode)) {                                 \
    return when_ready(followed(path), intent_of(O_WRONLY | O_CREAT | O_TRUNC),                    \
                      [&] { return next_creat##suffix(path, mode); });                            \
  }                                                                                               \
  CLF_WRAP(FILE*, fopen##suffix, (const char* path, const char* mode)) {                          \
    return open_stream(opened(AT_FDCWD, path, flags_of(mode)), mode,                              \
                       [&] { return next_fopen##suffix(path, mode); });                           \
  }                                                                                               \
  CLF_WRAP(FILE*, freopen##suffix, (const char* path, const char* mode, FILE* stream)) {          \
    const int flags = flags_of(mode);                                                             \
    return when_ready(opened(AT_FDCWD, path, flags), intent_of(flags),                            \
                      [&] { return next_freopen##suffix(path, mode, stream); });                  \
  }                                                                                               \
  CLF_WRAP(int, truncate##suffix, (const char* path, off_t size)) {                               \
    return when_ready(followed(path), {.new_size = size},                                         \
                      [&] { return next_truncate##suffix(path, size); });                         \
  }                                                                                               \
  CLF_WRAP(int, ftruncate##suffix, (int file, off_t size)) {                                      \
    return obey(prepare(watch_for(""), file, {.new_size = size}),                                 \
                [&] { return next_ftruncate##suffix(file, size); });                              \
  }
CLF_OPEN_CALLS()
CLF_OPEN_CALLS(64)

// The child opens the file past all wrappers. A name that is absent may exist by then.
CLF_WRAP(int, posix_spawn_file_actions_addopen,
         (posix_spawn_file_actions_t * actions, int file, const char* path, int flags,
          mode_t mode)) {
  const Verdict verdict =
      prepare(watch_for(path), opened(AT_FDCWD, path, flags), intent_of(flags | O_CREAT));
  return verdict != go_on ? verdict
                          : next_posix_spawn_file_actions_addopen(actions, file, path, flags, mode);
}

}  // namespace clf::paths

// The calls that only look at a file. They do not wait for a drain, but look at a stand-in.
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>

#include "preload/paths/wrapper.hpp"

namespace clf::paths {
namespace {

constexpr int64_t second_ns = 1'000'000'000;
constexpr int64_t block_size = 512;

void amend(struct stat& status, const StandIn& truth) {
  if (truth.size >= 0) {
    status.st_size = truth.size;
    status.st_blocks = (truth.size + block_size - 1) / block_size;
    status.st_mtim =
        status.st_ctim = {truth.modified_ns / second_ns, truth.modified_ns % second_ns};
  }
  if (truth.id == 0) return;
  status.st_ino = truth.id;
  status.st_mode = truth.mode;
}

void amend(struct statx& status, const StandIn& truth) {
  if (truth.size >= 0) {
    status.stx_size = truth.size;
    status.stx_blocks = (truth.size + block_size - 1) / block_size;
    status.stx_mtime = status.stx_ctime = {truth.modified_ns / second_ns,
                                           static_cast<uint32_t>(truth.modified_ns % second_ns)};
  }
  if (truth.id == 0) return;
  status.stx_ino = truth.id;
  status.stx_mode = static_cast<uint16_t>(truth.mode);
}

bool is_link(const struct stat& status) {
  return S_ISLNK(status.st_mode);
}

bool is_link(const struct statx& status) {
  return (status.stx_mask & STATX_TYPE) == 0 || S_ISLNK(status.stx_mode);
}

// Returns call(path, stand-in or null). A stand-in's path is absolute.
template <typename Call>
[[gnu::noinline]] auto look_closely(const Watch& watch, const Name& name, bool also_stored,
                                    Call call) {
  using Result = decltype(call(name.path, nullptr));
  constexpr int most_tries = 3;
  const int errno_before = errno;
  for (int i = 0; i < most_tries; ++i) {
    StandIn stand_in;
    const Verdict verdict = locate(watch, name, also_stored, stand_in);
    if (verdict != answered) return obey(verdict, [&] { return call(name.path, nullptr); });
    const Result result = call(stand_in.path.data(), &stand_in);
    if (is_unmoved(stand_in)) return result;
    errno = errno_before;
  }
  return obey(prepare(watch, name, {}), [&] { return call(name.path, nullptr); });
}

template <typename Call>
auto look(const Name& name, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch.pending) return call(name.path);
  return look_closely(watch, name, false,
                      [&](const char* path, const StandIn*) { return call(path); });
}

// `call` takes a path, and whether to follow a link there.
template <typename Status, typename Call>
int describe(const Name& name, Status* status, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch) return call(name.path, name.follow);
  // Not following tells at no cost that the name is no link to a pending one.
  if (!watch.stored && !may_be_pending(*watch.pending, name.path)) {
    const int result = call(name.path, false);
    if (result != 0 || !name.follow || !is_link(*status)) return result;
  }
  return look_closely(watch, name, true, [&](const char* path, const StandIn* stand_in) {
    const int result = call(path, name.follow);
    if (result == 0 && stand_in != nullptr) amend(*status, *stand_in);
    return result;
  });
}

int with_follow(int flags, bool follow) {
  return follow ? flags & ~AT_SYMLINK_NOFOLLOW : flags | AT_SYMLINK_NOFOLLOW;
}

}  // namespace

// `suffix` is 64 or nothing. Programs that were built before glibc 2.33 call the names with an x.
#define CLF_STAT_CALLS(suffix)                                                                     \
  CLF_WRAP(int, lstat##suffix, (const char* path, struct stat* status)) {                          \
    return describe(unfollowed(path), status,                                                      \
                    [&](const char* at, bool) { return next_lstat##suffix(at, status); });         \
  }                                                                                                \
  CLF_WRAP(int, stat##suffix, (const char* path, struct stat* status)) {                           \
    return describe(followed(path), status, [&](const char* at, bool follow) {                     \
      return follow ? next_stat##suffix(at, status) : next_lstat##suffix(at, status);              \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, fstatat##suffix,                                                                   \
           (int directory, const char* path, struct stat* status, int flags)) {                    \
    return describe(name_at(directory, path, flags), status, [&](const char* at, bool follow) {    \
      return next_fstatat##suffix(directory, at, status, with_follow(flags, follow));              \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, __lxstat##suffix, (int form, const char* path, struct stat* status),               \
           "GLIBC_2.2.5") {                                                                        \
    return describe(unfollowed(path), status, [&](const char* at, bool) {                          \
      return next___lxstat##suffix(form, at, status);                                              \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, __xstat##suffix, (int form, const char* path, struct stat* status),                \
           "GLIBC_2.2.5") {                                                                        \
    return describe(followed(path), status, [&](const char* at, bool follow) {                     \
      return (follow ? next___xstat##suffix : next___lxstat##suffix)(form, at, status);            \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, __fxstatat##suffix,                                                                \
           (int form, int directory, const char* path, struct stat* status, int flags),            \
           "GLIBC_2.4") {                                                                          \
    return describe(name_at(directory, path, flags), status, [&](const char* at, bool follow) {    \
      return next___fxstatat##suffix(form, directory, at, status, with_follow(flags, follow));     \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, statfs##suffix, (const char* path, struct statfs* status)) {                       \
    return look(followed(path), [&](const char* at) { return next_statfs##suffix(at, status); });  \
  }                                                                                                \
  CLF_WRAP(int, statvfs##suffix, (const char* path, struct statvfs* status)) {                     \
    return look(followed(path), [&](const char* at) { return next_statvfs##suffix(at, status); }); \
  }
CLF_STAT_CALLS()
CLF_STAT_CALLS(64)

CLF_WRAP(int, statx,
         (int directory, const char* path, int flags, unsigned mask, struct statx* status)) {
  return describe(name_at(directory, path, flags), status, [&](const char* at, bool follow) {
    return next_statx(directory, at, with_follow(flags, follow), mask, status);
  });
}

CLF_WRAP(ssize_t, readlink, (const char* path, char* target, size_t size)) {
  return look(unfollowed(path), [&](const char* at) { return next_readlink(at, target, size); });
}

CLF_WRAP(ssize_t, readlinkat, (int directory, const char* path, char* target, size_t size)) {
  return look(unfollowed(path, directory),
              [&](const char* at) { return next_readlinkat(directory, at, target, size); });
}

namespace {

// `call` takes a path.
template <typename Call>
int screen_and_check(const Name& name, int mode, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch) return call(name.path);
  const int errno_before = errno;
  if (!watch.stored && !watch.pending->has(PendingFilter::change_bit())) {
    // With no change queued, a placeholder differs from its file only by what it refuses.
    if (const int result = call(name.path); result == 0 || errno != EACCES) return result;
    errno = errno_before;
  } else if (!watch.stored && *name.path != '\0' && !may_be_pending(*watch.pending, name.path)) {
    // One call tells both whether the name exists, and that it is no link to a pending one.
    char target = 0;
    const int cause = next_readlinkat(name.directory, name.path, &target, 1) < 0 ? errno : 0;
    if (cause == ENOENT) return -1;
    errno = errno_before;
    if (cause == EINVAL) return mode == F_OK ? 0 : call(name.path);
  }
  return look_closely(watch, name, true,
                      [&](const char* path, const StandIn*) { return call(path); });
}

template <typename Call>
int check_access(const Name& name, int mode, Call call) {
  return past_new_placeholders([&] { return screen_and_check(name, mode, call); },
                               [](int result) { return result != 0 && errno == EACCES; });
}

}  // namespace

#define CLF_ACCESS_CALL(name)                                                   \
  CLF_WRAP(int, name, (const char* path, int mode)) {                           \
    return check_access(followed(path), mode,                                   \
                        [&](const char* at) { return next_##name(at, mode); }); \
  }
CLF_ACCESS_CALL(access)
CLF_ACCESS_CALL(eaccess)
CLF_ACCESS_CALL(euidaccess)

CLF_WRAP(int, faccessat, (int directory, const char* path, int mode, int flags)) {
  return check_access(name_at(directory, path, flags), mode,
                      [&](const char* at) { return next_faccessat(directory, at, mode, flags); });
}

#define CLF_ATTRIBUTE_READS(prefix, named)                                                      \
  CLF_WRAP(ssize_t, prefix##getxattr,                                                           \
           (const char* path, const char* key, void* value, size_t size)) {                     \
    return look(named(path),                                                                    \
                [&](const char* at) { return next_##prefix##getxattr(at, key, value, size); }); \
  }                                                                                             \
  CLF_WRAP(ssize_t, prefix##listxattr, (const char* path, char* keys, size_t size)) {           \
    return look(named(path),                                                                    \
                [&](const char* at) { return next_##prefix##listxattr(at, keys, size); });      \
  }
CLF_ATTRIBUTE_READS(, followed)
CLF_ATTRIBUTE_READS(l, unfollowed)

namespace {

// A pending file's own path is the answer, wherever its stand-in is.
template <typename Call>
char* canonical(const Name& name, char* result, Call call) {
  const Watch watch = watch_for(name.path);
  if (!watch.pending) return call();
  StandIn stand_in;
  const Verdict verdict = locate(watch, name, false, stand_in);
  if (verdict != answered) return obey(verdict, call);
  const char* path = stand_in.own_path.data();
  return result ? std::strcpy(result, path) : ::strdup(path);
}

}  // namespace

CLF_WRAP(char*, realpath, (const char* path, char* result), "GLIBC_2.3") {
  return canonical(followed(path), result, [&] { return next_realpath(path, result); });
}

CLF_WRAP(char*, __realpath_chk, (const char* path, char* result, size_t size)) {
  const auto call = [&] { return next___realpath_chk(path, result, size); };
  return size < PATH_MAX ? call() : canonical(followed(path), result, call);
}

CLF_WRAP(char*, canonicalize_file_name, (const char* path)) {
  return canonical(followed(path), nullptr, [&] { return next_canonicalize_file_name(path); });
}

}  // namespace clf::paths

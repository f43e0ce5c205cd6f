// The calls that make, rename and remove names, and those that change a file's attributes.
#include <sys/stat.h>
#include <sys/time.h>
#include <utime.h>

#include "preload/paths/wrapper.hpp"

namespace clf::paths {
namespace {

constexpr Intent creating{.creates = true};
// A drain needs its directory's permissions, and changes its time.
constexpr Intent altering{.lists = true};

// For a rename or deletion that was not queued. Another process may have queued one since.
template <typename Call>
int change_now(const Name& from, const Name& to, Call call) {
  return while_announced(from, to, [&] {
    const Watch watch{watch_for(from.path).pending};
    if (!watch || to.path == nullptr) return call();
    Verdict verdict = prepare(watch, from, creating);
    if (verdict == go_on && &to != &from) verdict = prepare(watch, to, creating);
    return obey(verdict, call);
  });
}

template <typename Call>
int remove_with(const Name& name, unsigned flags, Call call) {
  const Watch watch = watch_for(name.path);
  return obey(watch ? remove_name(watch, name, flags) : go_on,
              [&] { return change_now(name, name, call); });
}

template <typename Call>
int rename_with(const Name& from, const Name& to, unsigned flags, Call call) {
  const Watch watch = watch_for(from.path);
  return obey(watch ? rename_name(watch, from, to, flags) : go_on,
              [&] { return change_now(from, to, call); });
}

template <typename Call>
int link_with(const Name& from, const Name& to, Call call) {
  return when_ready(from, {}, [&] { return when_ready(to, creating, call); });
}

}  // namespace

CLF_WRAP(int, unlink, (const char* path)) {
  return remove_with(unfollowed(path), 0, [&] { return next_unlink(path); });
}

CLF_WRAP(int, unlinkat, (int directory, const char* path, int flags)) {
  return remove_with(unfollowed(path, directory), flags,
                     [&] { return next_unlinkat(directory, path, flags); });
}

CLF_WRAP(int, rmdir, (const char* path)) {
  return remove_with(unfollowed(path), AT_REMOVEDIR, [&] { return next_rmdir(path); });
}

CLF_WRAP(int, remove, (const char* path)) {
  const Name name = unfollowed(path);
  if (!watch_for(path)) return change_now(name, name, [&] { return next_remove(path); });
  const int result = remove_with(name, 0, [&] { return next_unlink(path); });
  if (result == 0 || errno != EISDIR) return result;
  return remove_with(name, AT_REMOVEDIR, [&] { return next_rmdir(path); });
}

CLF_WRAP(int, rename, (const char* from, const char* to)) {
  return rename_with(unfollowed(from), unfollowed(to), 0, [&] { return next_rename(from, to); });
}

CLF_WRAP(int, renameat, (int from_directory, const char* from, int directory, const char* to)) {
  return rename_with(unfollowed(from, from_directory), unfollowed(to, directory), 0,
                     [&] { return next_renameat(from_directory, from, directory, to); });
}

CLF_WRAP(int, renameat2,
         (int from_directory, const char* from, int directory, const char* to, unsigned flags)) {
  return rename_with(unfollowed(from, from_directory), unfollowed(to, directory), flags,
                     [&] { return next_renameat2(from_directory, from, directory, to, flags); });
}

CLF_WRAP(int, link, (const char* from, const char* to)) {
  return link_with(unfollowed(from), unfollowed(to), [&] { return next_link(from, to); });
}

CLF_WRAP(int, linkat,
         (int from_directory, const char* from, int directory, const char* to, int flags)) {
  return link_with(
      name_at(from_directory, from, flags & AT_SYMLINK_FOLLOW ? 0 : AT_SYMLINK_NOFOLLOW),
      unfollowed(to, directory),
      [&] { return next_linkat(from_directory, from, directory, to, flags); });
}

// The rest only wait. `arguments` are the names of the parameters.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define CLF_WAITING(call, parameters, arguments, name, intent, ...)         \
  CLF_WRAP(int, call, parameters __VA_OPT__(, __VA_ARGS__)) {               \
    return when_ready(name, intent, [&] { return next_##call arguments; }); \
  }
// NOLINTEND(bugprone-macro-parentheses)

CLF_WAITING(symlink, (const char* target, const char* path), (target, path), unfollowed(path),
            creating)
CLF_WAITING(symlinkat, (const char* target, int directory, const char* path),
            (target, directory, path), unfollowed(path, directory), creating)
CLF_WAITING(mkdir, (const char* path, mode_t mode), (path, mode), unfollowed(path), creating)
CLF_WAITING(mkdirat, (int directory, const char* path, mode_t mode), (directory, path, mode),
            unfollowed(path, directory), creating)
CLF_WAITING(mkfifo, (const char* path, mode_t mode), (path, mode), unfollowed(path), creating)
CLF_WAITING(mkfifoat, (int directory, const char* path, mode_t mode), (directory, path, mode),
            unfollowed(path, directory), creating)
CLF_WAITING(mknod, (const char* path, mode_t mode, dev_t device), (path, mode, device),
            unfollowed(path), creating)
CLF_WAITING(mknodat, (int directory, const char* path, mode_t mode, dev_t device),
            (directory, path, mode, device), unfollowed(path, directory), creating)

CLF_WAITING(chmod, (const char* path, mode_t mode), (path, mode), followed(path), altering)
CLF_WAITING(lchmod, (const char* path, mode_t mode), (path, mode), unfollowed(path), altering)
CLF_WAITING(fchmodat, (int directory, const char* path, mode_t mode, int flags),
            (directory, path, mode, flags), name_at(directory, path, flags), altering)
CLF_WAITING(chown, (const char* path, uid_t user, gid_t group), (path, user, group), followed(path),
            altering)
CLF_WAITING(lchown, (const char* path, uid_t user, gid_t group), (path, user, group),
            unfollowed(path), altering)
CLF_WAITING(fchownat, (int directory, const char* path, uid_t user, gid_t group, int flags),
            (directory, path, user, group, flags), name_at(directory, path, flags), altering)

CLF_WAITING(utime, (const char* path, const utimbuf* times), (path, times), followed(path),
            altering)
CLF_WAITING(utimes, (const char* path, const timeval* times), (path, times), followed(path),
            altering)
CLF_WAITING(lutimes, (const char* path, const timeval* times), (path, times), unfollowed(path),
            altering)
CLF_WAITING(futimesat, (int directory, const char* path, const timeval* times),
            (directory, path, times), name_at(directory, path, 0), altering)
CLF_WAITING(utimensat, (int directory, const char* path, const timespec* times, int flags),
            (directory, path, times, flags), name_at(directory, path, flags), altering)

CLF_WAITING(setxattr, (const char* path, const char* key, const void* value, size_t size, int how),
            (path, key, value, size, how), followed(path), altering)
CLF_WAITING(lsetxattr, (const char* path, const char* key, const void* value, size_t size, int how),
            (path, key, value, size, how), unfollowed(path), altering)
CLF_WAITING(removexattr, (const char* path, const char* key), (path, key), followed(path), altering)
CLF_WAITING(lremovexattr, (const char* path, const char* key), (path, key), unfollowed(path),
            altering)

}  // namespace clf::paths

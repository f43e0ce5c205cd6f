// The calls that list directories. They wait for what is pending there, so that a listing has no
// drain target and no name that is queued to go.
#include <dirent.h>
#include <glob.h>
#include <sys/stat.h>

#include "preload/paths/wrapper.hpp"

namespace clf::paths {
namespace {

constexpr Intent listing{.lists = true};

// A stream reads nothing before the first readdir, and a descriptor is quicker to examine than a
// path.
DIR* settled(DIR* stream) {
  const Verdict verdict = stream ? prepare(watch_for(""), ::dirfd(stream), listing) : go_on;
  if (verdict == go_on) return stream;
  ::closedir(stream);
  return fail<DIR*>(verdict);
}

// glob calls the C library past the wrappers, unless it is given the functions to use.
template <typename Call>
int glob_with(int flags, glob_t* found, Call call) {
  if ((flags & GLOB_ALTDIRFUNC) != 0 || found == nullptr || !watch_for("").pending)
    return call(flags);
  found->gl_opendir = [](const char* path) -> void* { return ::opendir(path); };
  found->gl_readdir = [](void* stream) { return ::readdir(static_cast<DIR*>(stream)); };
  found->gl_closedir = [](void* stream) { ::closedir(static_cast<DIR*>(stream)); };
  found->gl_stat = [](const char* path, struct stat* status) { return ::stat(path, status); };
  found->gl_lstat = [](const char* path, struct stat* status) { return ::lstat(path, status); };
  const int result = call(flags | GLOB_ALTDIRFUNC);
  found->gl_flags &= ~GLOB_ALTDIRFUNC;
  return result;
}

// Another process of the job may buffer a file while this one lists its directory. A program that
// copies or cleans a tree must meet neither that file's drain target nor the job's own directory.
bool is_hidden(std::string_view name) {
  if (!name.starts_with(".clf-")) return false;
  if (name.starts_with(".clf-job-")) return is_watched_directory(name);
  return (name.starts_with(".clf-drain-") || name.starts_with(".clf-probe-")) &&
         watch_for("").pending;
}

template <typename Call>
dirent* next_visible(Call call) {
  dirent* entry = call();
  while (entry != nullptr && is_hidden(entry->d_name)) entry = call();
  return entry;
}

template <typename Call>
auto walk_with(const char* path, Call call) {
  return obey(await_everything(watch_for(path), path), call);
}

}  // namespace

CLF_WRAP(DIR*, opendir, (const char* path)) {
  return settled(next_opendir(path));
}

CLF_WRAP(DIR*, fdopendir, (int directory)) {
  return obey(prepare(watch_for(""), directory, listing),
              [&] { return next_fdopendir(directory); });
}

// It cannot fail, but the module has said why the listing may be stale.
CLF_WRAP(void, rewinddir, (DIR * stream)) {
  prepare(watch_for(""), ::dirfd(stream), listing);
  next_rewinddir.find()(stream);
}

// `suffix` is 64 or nothing. The callbacks are only handed on, so their types do not matter.
#define CLF_LISTING_CALLS(suffix)                                                                  \
  CLF_WRAP(dirent*, readdir##suffix, (DIR * stream)) {                                             \
    return next_visible([&] { return next_readdir##suffix(stream); });                             \
  }                                                                                                \
  CLF_WRAP(int, scandir##suffix, (const char* path, void* entries, void* keep, void* order)) {     \
    return when_ready(followed(path), listing,                                                     \
                      [&] { return next_scandir##suffix(path, entries, keep, order); });           \
  }                                                                                                \
  CLF_WRAP(int, scandirat##suffix,                                                                 \
           (int directory, const char* path, void* entries, void* keep, void* order)) {            \
    return when_ready(name_at(directory, path, 0), listing, [&] {                                  \
      return next_scandirat##suffix(directory, path, entries, keep, order);                        \
    });                                                                                            \
  }                                                                                                \
  CLF_WRAP(int, glob##suffix, (const char* pattern, int flags, void* on_error, glob_t* found),     \
           "GLIBC_2.27") {                                                                         \
    return glob_with(flags, found,                                                                 \
                     [&](int with) { return next_glob##suffix(pattern, with, on_error, found); }); \
  }                                                                                                \
  CLF_WRAP(int, ftw##suffix, (const char* path, void* visit, int most_open)) {                     \
    return walk_with(path, [&] { return next_ftw##suffix(path, visit, most_open); });              \
  }                                                                                                \
  CLF_WRAP(int, nftw##suffix, (const char* path, void* visit, int most_open, int flags),           \
           "GLIBC_2.3.3") {                                                                        \
    return walk_with(path, [&] { return next_nftw##suffix(path, visit, most_open, flags); });      \
  }                                                                                                \
  CLF_WRAP(void*, fts##suffix##_open, (char* const* paths, int flags, void* order)) {              \
    return walk_with(paths[0], [&] { return next_fts##suffix##_open(paths, flags, order); });      \
  }
CLF_LISTING_CALLS()
CLF_LISTING_CALLS(64)

}  // namespace clf::paths

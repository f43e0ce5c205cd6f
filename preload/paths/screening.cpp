#include "preload/paths/screening.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "base/system_paths.hpp"
#include "preload/paths/examine.hpp"
#include "preload/paths/module_loader.hpp"

namespace clf::paths {
namespace {

using Path = std::array<char, PATH_MAX>;

// Without the slashes after it.
std::string_view last_name(std::string_view path) {
  while (path.ends_with('/')) path.remove_suffix(1);
  path.remove_prefix(path.rfind('/') + 1);
  return path;
}

size_t last_name_offset(const char* path) {
  return last_name(path).data() - path;
}

// Many directories have a file of the same name.
[[gnu::noinline]] bool lies_beside_pending(const PendingFilter& filter, const Name& name) {
  Path parent;
  const size_t length = last_name_offset(name.path);
  if (length + 2 > parent.size()) return false;
  std::memcpy(parent.data(), name.path, length);
  std::memcpy(parent.data() + length, ".", 2);
  const struct stat directory = examine(name.directory, parent.data());
  return directory.st_mode != 0 && filter.has(PendingFilter::directory_bit(directory.st_ino));
}

bool is_suspect(const PendingFilter& filter, const Name& name) {
  return may_be_pending(filter, name.path) && lies_beside_pending(filter, name);
}

// Calls `then` with the name at the end of a chain of links, and with what is there.
template <typename Then>
[[gnu::noinline]] Verdict through_links(Name name, Then then) {
  constexpr int most_links = 40;  // The kernel's limit.
  Path path;
  Path target;
  const dev_t proc = examine(AT_FDCWD, "/proc/self").st_dev;
  for (int i = 0; i < most_links; ++i) {
    const struct stat status = examine(name.directory, name.path);
    if (!S_ISLNK(status.st_mode)) return then(name, status);
    // A link such as /proc/self/fd/3 leads to the open file, whatever has become of its name.
    if (status.st_dev == proc) break;
    const int errno_before = errno;
    const long length =
        ::syscall(SYS_readlinkat, name.directory, name.path, target.data(), target.size());
    errno = errno_before;
    if (length <= 0) continue;  // The link has just been replaced.
    const size_t kept = target[0] == '/' ? 0 : last_name_offset(name.path);
    if (kept + length >= path.size()) break;
    std::memmove(path.data(), name.path, kept);
    std::memcpy(path.data() + kept, target.data(), length);
    path[kept + length] = '\0';
    name.path = path.data();
  }
  return go_on;
}

// The same for any name.
template <typename Then>
Verdict at_final_name(const Name& name, Then then) {
  const struct stat status = examine(name.directory, name.path);
  return name.follow && S_ISLNK(status.st_mode) ? through_links(name, then) : then(name, status);
}

// dl_iterate_phdr would be quicker, but a fork can leave its lock taken for good.
bool lies_in_clfs_library(const void* address) {
  Dl_info library{};
  if (dladdr(address, &library) == 0 || library.dli_fname == nullptr) return false;
  const char* path = library.dli_fname;
  return last_name(path).starts_with("libclf") || std::strstr(path, "/clf/front_") != nullptr;
}

// Open MPI makes and deletes such files in every MPI_File_open. Queuing that would start the drain
// of a file before it has been written.
bool is_mpis_scratch(std::string_view path) {
  constexpr auto starts =
      std::to_array<std::string_view>({"/clf-handle-", "/ompi.", "/prte.", "/prterun."});
  const char* chosen = std::getenv("TMPDIR");
  for (std::string_view directory : {chosen ? chosen : "/tmp", "/tmp", "/dev/shm"}) {
    if (directory.ends_with('/')) directory.remove_suffix(1);
    if (!path.starts_with(directory)) continue;
    std::string_view rest = path;
    rest.remove_prefix(directory.size());
    if (std::ranges::any_of(starts, [&](auto start) { return rest.starts_with(start); }))
      return true;
  }
  return false;
}

// The calls of clf and of its ROMIO mean local files.
bool may_be_stored(const Watch& watch, const Name& name) {
  const std::string_view path = name.path;
  return watch.stored && !path.empty() && system_directory_of(path).empty() &&
         !is_mpis_scratch(path) && !lies_in_clfs_library(name.caller);
}

// Deleting or cutting off an older checkpoint must not overtake the drain of a newer one.
bool must_follow_drains(const Watch& watch, const Name& name, const struct stat& status) {
  return !watch.in_tool && watch.pending->has_device(status.st_dev) && !is_mpis_scratch(name.path);
}

Verdict prepare_file(const Watch& watch, const Name& name, const struct stat& status,
                     const Intent& intent) {
  if (S_ISREG(status.st_mode) && intent.new_size >= 0 && intent.new_size < status.st_size &&
      must_follow_drains(watch, name, status)) {
    return ask_module(watch, {Action::await_all, name});
  }
  if (S_ISDIR(status.st_mode) && intent.lists &&
      watch.pending->has(PendingFilter::directory_bit(status.st_ino))) {
    return ask_module(watch, {Action::await_directory, name});
  }
  if (!is_suspect(*watch.pending, name)) return go_on;
  return ask_module(watch, {.action = Action::await_name, .name = name, .intent = intent});
}

}  // namespace

bool may_be_pending(const PendingFilter& filter, const char* path) {
  return filter.has(PendingFilter::name_bit(last_name(path)));
}

CallsInFlight::Entry announce(const char* path, const char* other_path) {
  CallsInFlight* calls = path != nullptr && other_path != nullptr ? calls_in_flight() : nullptr;
  if (calls == nullptr) return {};
  return calls->enter(own_pid(), PendingFilter::name_bit(last_name(path)),
                      PendingFilter::name_bit(last_name(other_path)));
}

Verdict locate(const Watch& watch, const Name& name, bool also_stored, StandIn& stand_in) {
  if (also_stored && may_be_stored(watch, name)) {
    const Verdict verdict =
        ask_module(watch, {.action = Action::locate_stored, .name = name, .stand_in = &stand_in});
    if (verdict != go_on) return verdict;
  }
  if (!watch.pending) return go_on;
  return at_final_name(name, [&](const Name& last, const struct stat&) {
    if (!is_suspect(*watch.pending, last)) return go_on;
    // A copy at the servers needs the file at its path.
    const Action action = watch.in_tool ? Action::await_name : Action::locate_pending;
    return ask_module(watch, {.action = action, .name = last, .stand_in = &stand_in});
  });
}

bool is_unmoved(const StandIn& stand_in) {
  return stand_in.inode == 0 || examine(AT_FDCWD, stand_in.path.data()).st_ino == stand_in.inode;
}

Verdict prepare(const Watch& watch, const Name& name, const Intent& intent) {
  if ((intent.opens || intent.new_size >= 0) && may_be_stored(watch, name)) {
    const Action action = intent.opens ? Action::warn_of_open : Action::truncate_stored;
    const Verdict verdict = ask_module(watch, {.action = action, .name = name, .intent = intent});
    if (verdict != go_on) return verdict;
  }
  if (!watch.pending) return go_on;
  const bool by_name_alone = !name.follow && !intent.lists && intent.new_size < 0;
  if (by_name_alone && !may_be_pending(*watch.pending, name.path)) return go_on;
  return at_final_name(name, [&](const Name& last, const struct stat& status) {
    return prepare_file(watch, last, status, intent);
  });
}

Verdict prepare(const Watch& watch, int descriptor, const Intent& intent) {
  if (!watch.pending) return go_on;
  const struct stat status = examine(descriptor, "", AT_EMPTY_PATH);
  // A file with no name is no checkpoint.
  return status.st_nlink == 0 ? go_on : prepare_file(watch, {descriptor, ""}, status, intent);
}

Verdict await_everything(const Watch& watch, const char* path) {
  return watch.pending ? ask_module(watch, {Action::await_all, {AT_FDCWD, path}}) : go_on;
}

Verdict remove_name(const Watch& watch, const Name& name, unsigned flags) {
  if (may_be_stored(watch, name)) {
    const Verdict verdict =
        ask_module(watch, {.action = Action::remove_stored, .name = name, .flags = flags});
    if (verdict != go_on) return verdict;
  }
  if (!watch.pending) return go_on;
  if (flags != 0 || watch.in_tool) return prepare({watch.pending}, name, {.lists = flags != 0});
  const struct stat status = examine(name.directory, name.path);
  const bool ordered = (S_ISREG(status.st_mode) || S_ISLNK(status.st_mode)) &&
                       must_follow_drains(watch, name, status);
  if (!ordered && !is_suspect(*watch.pending, name)) return go_on;
  return ask_module(watch, {Action::queue_change, name});
}

Verdict rename_name(const Watch& watch, const Name& from, const Name& to, unsigned flags) {
  if (to.path == nullptr) return go_on;
  if (may_be_stored(watch, from) || may_be_stored(watch, to)) {
    const Verdict verdict = ask_module(watch, {Action::rename_stored, from, to, flags});
    if (verdict != go_on) return verdict;
  }
  if (!watch.pending) return go_on;
  const struct stat status = examine(from.directory, from.path);
  // The filter does not tell whether a pending path lies somewhere below a directory.
  const bool ordered = S_ISDIR(status.st_mode)
                           ? !watch.in_tool
                           : status.st_mode != 0 && must_follow_drains(watch, from, status);
  if (!ordered && !is_suspect(*watch.pending, from) && !is_suspect(*watch.pending, to))
    return go_on;
  return ask_module(watch,
                    {watch.in_tool ? Action::await_all : Action::queue_change, from, to, flags});
}

}  // namespace clf::paths

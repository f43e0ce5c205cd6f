#include "preload/path_module/pending_names.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdio>

#include "preload/path_module/local_names.hpp"
#include "storage_service/client/pending_paths.hpp"
#include "storage_service/site/real_paths.hpp"

namespace clf::paths {
namespace {

using namespace std::chrono_literals;
using State = ResolvedPath::State;

constexpr auto first_report = 5s;
constexpr auto between_reports = 10s;

// The filter proves that there is a service, so even the first call waits for its restart.
Client& client_of(Session& session) {
  session.client()->expect_service();
  return *session.client();
}

Verdict await(Session& session, const Request& request, DrainScope scope, const std::string& path) {
  auto next_report = std::chrono::steady_clock::now() + first_report;
  await_drains(client_of(session), scope, path, [&](const DrainProgress& progress) {
    run_outside_session(request.admit_signals);
    if (std::chrono::steady_clock::now() < next_report) return;
    next_report = std::chrono::steady_clock::now() + between_reports;
    ::dprintf(STDERR_FILENO, "clf: %s waits for the drain: %s\n", program_invocation_short_name,
              describe(progress).c_str());
  });
  return go_on;
}

bool names_directory(const Name& name) {
  return name.path != nullptr && std::string_view(name.path).ends_with('/');
}

// One side of a rename, or the name that is to be deleted.
struct Entry {
  SeenPath seen;
  struct statx directory {};
  std::optional<struct statx> file;  // What the name will stand for once the queue is done.
};

// Empty if the real call fails on the way to the name, whatever is pending.
std::optional<Entry> find_entry(Session& session, const Request& request, const Name& name) {
  const auto path = real_path_of(name);
  const auto directory = path ? examine(directory_of(*path)) : std::nullopt;
  if (!directory) return std::nullopt;
  const bool suspect = request.filter->has(PendingFilter::name_bit(last_name_of(*path)));
  while (true) {
    const ResolvedPath resolved =
        suspect ? resolve_pending(client_of(session), *path, false) : ResolvedPath();
    Entry entry{{*path, 0, directory->stx_ino}, *directory, examine(*path)};
    if (!entry.file && errno != ENOENT) return std::nullopt;
    if (entry.file) entry.seen.inode = entry.file->stx_ino;
    if (resolved.state == State::absent) entry.file.reset();
    if (resolved.state == State::absent || resolved.state == State::current) return entry;
    revalidate(resolved.real_path);
    entry.file = examine(resolved.real_path);
    if (entry.file && entry.file->stx_ino == resolved.inode) return entry;
    // The queue is moving the file just now.
    await(session, request, DrainScope::path, *path);
  }
}

// For a name without an Entry: the real call's failure, or go_on if only its absolute path is out
// of reach.
Verdict failure_on_the_way(const Name& name) {
  const std::string path = name.path;
  const std::string directory = path.substr(0, path.rfind('/') + 1) + ".";
  struct stat status {};
  if (::fstatat(name.directory, directory.c_str(), &status, 0) != 0) return errno;
  const bool fails = ::fstatat(name.directory, name.path, &status, AT_SYMLINK_NOFOLLOW) != 0;
  return fails && errno != ENOENT ? errno : go_on;
}

bool share_a_mount(const struct statx& a, const struct statx& b) {
  return a.stx_dev_major == b.stx_dev_major && a.stx_dev_minor == b.stx_dev_minor &&
         a.stx_mnt_id == b.stx_mnt_id;
}

bool is_directory(const Entry& entry) {
  return entry.file && S_ISDIR(entry.file->stx_mode);
}

// What the kernel would answer to a change of something that is no directory, or go_on.
Verdict refusal(const Entry& from, const std::optional<Entry>& to, unsigned flags) {
  if (to && !share_a_mount(from.directory, to->directory)) return EXDEV;
  if (!from.file) return ENOENT;
  if (to && to->file && flags == RENAME_NOREPLACE) return EEXIST;
  if (to && to->seen.path == from.seen.path) return answered;
  for (const Entry* entry : {&from, to ? &*to : &from}) {
    const std::string directory = directory_of(entry->seen.path);
    if (::faccessat(AT_FDCWD, directory.c_str(), W_OK | X_OK, AT_EACCESS) != 0) return errno;
  }
  return to && is_directory(*to) ? EISDIR : go_on;
}

// The dynamic loader opens its files past the wrappers.
bool may_be_loaded(const Entry& entry) {
  const std::string name(last_name_of(entry.seen.path));
  return name.ends_with(".so") || name.find(".so.") != std::string::npos ||
         (entry.file && (entry.file->stx_mode & S_IXUSR) != 0);
}

// Whether the change is sure to succeed later, and alters nothing but this name meanwhile. Other
// paths may lead through a symbolic link, and another hard link would show the old count.
bool can_be_queued(const Entry& entry) {
  constexpr uint64_t guarded = STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND;
  if ((entry.directory.stx_attributes & guarded) != 0 || may_be_loaded(entry)) {
    return false;
  }
  if (!entry.file) return true;
  const struct statx& file = *entry.file;
  const bool sticks = (entry.directory.stx_mode & S_ISVTX) != 0 && file.stx_uid != ::geteuid() &&
                      entry.directory.stx_uid != ::geteuid();
  return S_ISREG(file.stx_mode) && file.stx_nlink == 1 && !sticks &&
         (file.stx_attributes & (guarded | STATX_ATTR_MOUNT_ROOT)) == 0;
}

}  // namespace

Verdict locate_pending(Session& session, const Request& request) {
  const auto path = real_path_of(request.name);
  if (!path) return go_on;
  const ResolvedPath resolved = resolve_pending(client_of(session), *path, true);
  if (resolved.state == State::current) return go_on;
  if (resolved.state == State::absent) return ENOENT;
  if (names_directory(request.name)) return ENOTDIR;
  revalidate(resolved.real_path);
  StandIn& stand_in = *request.stand_in;
  copy_path(resolved.real_path, stand_in.path);
  copy_path(*path, stand_in.own_path);
  stand_in.inode = resolved.inode;
  if (resolved.content) {
    stand_in.size = resolved.content->size;
    stand_in.modified_ns = resolved.content->modified_ns;
  }
  return answered;
}

Verdict await_name(Session& session, const Request& request) {
  const auto path = real_path_of(request.name);
  if (!path) return go_on;
  const State state = resolve_pending(client_of(session), *path, false).state;
  if (state == State::current) return go_on;
  if (state == State::absent && !request.intent.creates) return ENOENT;
  // Until it is drained a file looks empty, so the screening has not seen that it loses bytes.
  const bool cuts = state != State::absent && request.intent.new_size >= 0;
  return await(session, request, cuts ? DrainScope::all : DrainScope::path, *path);
}

Verdict await_directory(Session& session, const Request& request) {
  const auto path = real_directory_of(request.name);
  return path ? await(session, request, DrainScope::directory, *path) : await_all(session, request);
}

Verdict await_all(Session& session, const Request& request) {
  return await(session, request, DrainScope::all, "");
}

Verdict queue_name_change(Session& session, const Request& request) {
  const std::optional<Entry> from = find_entry(session, request, request.name);
  std::optional<Entry> to;
  if (request.to.path != nullptr) to = find_entry(session, request, request.to);
  if (from && is_directory(*from)) return request.to.path ? await_all(session, request) : go_on;
  if (!from) return failure_on_the_way(request.name);
  if (request.to.path != nullptr && !to) return failure_on_the_way(request.to);
  if (names_directory(request.name) && from->file && S_ISREG(from->file->stx_mode)) return ENOTDIR;
  if (names_directory(request.name) || names_directory(request.to))
    return await_all(session, request);
  if ((request.flags & ~RENAME_NOREPLACE) != 0) return await_all(session, request);

  if (const Verdict verdict = refusal(*from, to, request.flags); verdict != go_on) return verdict;
  if (!can_be_queued(*from) || (to && !can_be_queued(*to))) return await_all(session, request);
  try {
    const Queued queued =
        queue_change(client_of(session), from->seen, to ? std::optional(to->seen) : std::nullopt,
                     request.flags == RENAME_NOREPLACE);
    if (queued == Queued::must_wait) return await_all(session, request);
    return queued == Queued::yes ? answered : go_on;
  } catch (const Error& error) {
    if (error.code() != Code::not_found && error.code() != Code::exists) throw;
    return to_errno(error.code());
  }
}

}  // namespace clf::paths

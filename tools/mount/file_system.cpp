#include "tools/mount/file_system.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstring>
#include <mutex>

#include "base/error.hpp"
#include "base/file_time.hpp"
#include "tools/service/health.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using Node = NodeTable::Node;

// cp, cat and the C library size their buffers by it. It is the most that one request carries.
constexpr blksize_t preferred_io_size = blksize_t{1} << 20;
// A writer waits for each request, so that should keep two servers busy. A server works in windows
// of this size anyway.
constexpr int64_t stripe_unit = preferred_io_size / 2;
constexpr int64_t space_unit = 4096;
// Smaller files are read through the page cache, which makes small reads cheap.
constexpr int64_t min_direct_size = int64_t{4} << 20;

mode_t type_of(const Attributes& attributes) {
  if (attributes.directory) return S_IFDIR;
  return attributes.is_link() ? S_IFLNK : S_IFREG;
}

Status status_of(NodeId id, const Attributes& attributes) {
  static const uid_t user = ::getuid();
  static const gid_t group = ::getgid();
  Status status{};
  status.st_ino = id;
  status.st_mode = type_of(attributes) | attributes.mode;
  status.st_nlink = 1;  // For a directory, this tells find that subdirectories are not counted.
  status.st_uid = user;
  status.st_gid = group;
  status.st_size = attributes.size;
  status.st_blksize = preferred_io_size;
  status.st_blocks = (attributes.stored_bytes + S_BLKSIZE - 1) / S_BLKSIZE;
  status.st_atim = to_timespec(attributes.accessed_ns);
  status.st_mtim = status.st_ctim = to_timespec(attributes.modified_ns);
  return status;
}

bool only_reads(int flags) {
  return (flags & O_ACCMODE) == O_RDONLY;
}

bool name_is_gone(const Error& error) {
  return error.code() == Code::not_found || error.code() == Code::not_a_directory;
}

Error moved_by_others(const std::string& path) {
  return {Code::stale, "clf:" + path + " was moved, removed or replaced while in use"};
}

}  // namespace

// Direct appends are not split at pages, where another mount's could come between. But before Linux
// 6.19 a cached reader can keep a page that it has fetched during one.
void FileSystem::allow_direct_io() {
  direct_io_ = true;
  utsname system{};
  direct_appends_ = ::uname(&system) == 0 && ::strverscmp(system.release, "6.19") >= 0;
}

Status FileSystem::note(const Dentry& dentry, const Attributes& attributes) {
  nodes_.note(dentry, attributes);
  return status_of(attributes.id, attributes);
}

// The manager checks that the parent still has the id that the kernel means. Since the kernel looks
// a file's name up just before it creates it, that also keeps a create out of a directory that has
// replaced the parent. A name that exists may be answered from a listing, without the check.
Status FileSystem::look_up(pid_t caller, const Dentry& dentry) {
  const std::shared_lock lock(renaming_);
  const uint64_t directory = dentry.directory == root_node ? 0 : dentry.directory;
  const auto listed = listings_.look_up(caller, dentry, [&](const std::string& after) {
    return list_page_with_sizes(*client_, checked_path(dentry.directory), after);
  });
  // The kernel may know a later size of a file that is open.
  if (listed && !nodes_.open_node(listed->id)) return note(dentry, *listed);
  if (listed) listings_.take_listed(caller, listed->id);
  return note(dentry, client_->stat(nodes_.path(dentry), Follow::no, directory));
}

Status FileSystem::look_up_open(NodeId id) {
  if (!nodes_.open_node(id) || !nodes_.if_known(id, [](Node& node) { ++node.references; }))
    throw Error(Code::not_found, "the file is closed");
  try {
    return status(id);
  } catch (...) {
    forget(id, 1);
    throw;
  }
}

Status FileSystem::make_directory(const Dentry& dentry, uint32_t mode) {
  const std::shared_lock lock(renaming_);
  const std::string path = nodes_.path(dentry);
  client_->make_directory(path, mode, false);
  return note(dentry, client_->stat(path, Follow::no));
}

Status FileSystem::make_link(const Dentry& dentry, const std::string& target) {
  const std::shared_lock lock(renaming_);
  const std::string path = nodes_.path(dentry);
  client_->make_link(path, target);
  return note(dentry, client_->stat(path, Follow::no));
}

FileSystem::Created FileSystem::create(const Dentry& dentry, int flags, uint32_t mode) {
  const std::shared_lock lock(renaming_);
  const std::string path = nodes_.path(dentry);
  Ticket ticket;
  try {
    ticket = client_->open(path, {.create = true,
                                  .exclusive = true,
                                  .mode = mode,
                                  .striping = {.unit = stripe_unit},
                                  .keep_if_deleted = true});
  } catch (const Error& error) {
    // Another host has created it. The kernel retries, and then checks and opens that file.
    if (error.code() == Code::exists && (flags & O_EXCL) == 0) throw moved_by_others(path);
    throw;
  }
  const Status status = note(dentry, ticket.attributes);
  try {
    return {status, attach(std::move(ticket), flags)};
  } catch (...) {
    forget(status.st_ino, 1);
    throw;
  }
}

std::optional<Attributes> FileSystem::find_by_name(NodeId id) {
  const std::shared_lock lock(renaming_);
  if (id == root_node) return client_->stat("/");
  if (!nodes_.with(id, [](const Node& node) { return node.dentry.has_value(); })) return {};
  try {
    Attributes attributes = client_->stat(nodes_.path(id), Follow::no);
    if (attributes.id == id) return attributes;
  } catch (const Error& error) {
    if (!name_is_gone(error) && error.code() != Code::stale) throw;
  }
  return std::nullopt;
}

Status FileSystem::refresh(NodeId id, const Attributes& attributes) {
  nodes_.with(id, [&](Node& node) {
    node.last_seen = attributes;
    node.kernel_size.note_attributes(attributes.size);
  });
  // The root too shows its id in the service, by which `clf cp` knows it.
  return status_of(attributes.id, attributes);
}

Status FileSystem::status(NodeId id) {
  const auto attributes = find_by_name(id);
  return attributes ? refresh(id, *attributes) : status_without_name(id);
}

Status FileSystem::status_without_name(NodeId id) {
  const Node node = nodes_.with(id, [](const Node& known) { return known; });
  Attributes attributes = node.last_seen;
  if (const auto open = node.open.lock()) {
    attributes = open->file.stat();
    attributes.mode = node.last_seen.mode;
    attributes.accessed_ns = node.last_seen.accessed_ns;
  } else if (!node.removed) {
    throw moved_by_others(nodes_.path(id));
  }
  nodes_.with(id, [&](Node& known) { known.kernel_size.note_attributes(attributes.size); });
  Status status = status_of(id, attributes);
  if (node.removed) status.st_nlink = 0;
  return status;
}

std::string FileSystem::checked_path(NodeId id) {
  std::string path = nodes_.path(id);
  try {
    if (id == root_node || client_->look_up(path, Follow::no).id == id) return path;
  } catch (const Error& error) {
    if (!name_is_gone(error)) throw;
  }
  throw moved_by_others(path);
}

std::string FileSystem::checked_path(const Dentry& dentry) {
  checked_path(dentry.directory);
  return nodes_.path(dentry);
}

Status FileSystem::change(NodeId id, const AttributeChange& change) {
  const std::shared_lock lock(renaming_);
  if (!nodes_.with(id, [](const Node& node) { return node.removed; })) {
    const std::string path = nodes_.path(id);
    const auto only = id == root_node ? std::nullopt : std::optional(id);
    try {
      return refresh(id, client_->change_and_stat(path, change, only));
    } catch (const Error& error) {
      if (!name_is_gone(error)) throw;
    }
    throw moved_by_others(path);
  }
  const auto open = nodes_.with(id, [&](Node& node) {
    Attributes& kept = node.last_seen;
    kept.mode = change.mode.value_or(kept.mode);
    kept.accessed_ns = change.accessed_ns.value_or(kept.accessed_ns);
    kept.modified_ns = change.modified_ns.value_or(kept.modified_ns);
    return node.open.lock();
  });
  if (open && change.modified_ns) open->file.set_modified(*change.modified_ns);
  return status_without_name(id);
}

// A link never changes: another target means another id.
std::string FileSystem::link_target(NodeId id) {
  return nodes_.with(id, [](const Node& node) { return node.last_seen.link_target; });
}

std::shared_ptr<FuseFile> FileSystem::open(NodeId id, int flags) {
  const std::shared_lock lock(renaming_);
  const OpenOptions options{.read_only = only_reads(flags), .keep_if_deleted = true};
  // A removed file can still be opened, through /proc/self/fd.
  const auto nameless =
      nodes_.with(id, [](const Node& node) { return node.removed ? node.open.lock() : nullptr; });
  if (nameless) return attach(client_->open_again(nameless->file.ticket(), options), flags);

  const std::string path = nodes_.path(id);
  try {
    Ticket ticket = client_->open(path, options);
    if (ticket.attributes.id == id) return attach(std::move(ticket), flags);
  } catch (const Error& error) {
    if (!name_is_gone(error)) throw;
  }
  throw moved_by_others(path);
}

std::shared_ptr<FuseFile> FileSystem::attach(Ticket ticket, int flags) {
  auto shared = nodes_.with(ticket.attributes.id, [&](Node& node) {
    std::shared_ptr<OpenNode> open = node.open.lock();
    if (open) return open;
    const bool direct =
        direct_io_ && (!only_reads(flags) || node.last_seen.size >= min_direct_size);
    open = std::make_shared<OpenNode>(client_, ticket, direct);
    node.open = open;
    return open;
  });
  if (ticket.beside_other_mount && !shared->warned_of_locks.exchange(true)) {
    spdlog::warn("{} is open under another mount too, which this one's locks do not reach",
                 shown_name("clf:" + ticket.path));
  }
  const bool direct = shared->bypasses_page_cache || (direct_appends_ && (flags & O_APPEND));
  return std::make_shared<FuseFile>(
      client_, std::move(ticket), std::move(shared),
      FuseFile::Options{.bypasses_page_cache = direct, .reads_ahead = (flags & O_DIRECT) == 0});
}

// The kernel's size is stale while another client writes, so it cannot place an append. Any pages
// that it fills with one are dropped when it next finds the size changed.
void FileSystem::write(FuseFile& file, Origin origin, int64_t offset, ByteSpan bytes) {
  if (origin == Origin::mapping) return write_back(file, offset, bytes);
  // FUSE does not pass on RWF_NOAPPEND, but an append's offset is always the kernel's size.
  const auto is_at_end = [&](const Node& node) { return node.kernel_size.may_be(offset); };
  const bool appends = origin == Origin::appending_descriptor && nodes_.with(file.id(), is_at_end);
  appends ? file.append(offset, bytes) : file.write(offset, bytes);
  nodes_.with(file.id(), [&, end = offset + std::ssize(bytes)](Node& node) {
    node.kernel_size.note_write(end);
    if (node.outdated_up_to) node.outdated_up_to = std::max(*node.outdated_up_to, end);
  });
}

void FileSystem::write_back(FuseFile& file, int64_t offset, ByteSpan pages) {
  if (const auto end =
          nodes_.with(file.id(), [](const Node& node) { return node.outdated_up_to; })) {
    // The kernel takes the new size first, so the zeros that fill its last page now count as data.
    while (!pages.empty() && offset + std::ssize(pages) > *end && pages.back() == std::byte{0})
      pages = pages.first(pages.size() - 1);
    if (pages.empty()) return;
    spdlog::warn(
        "{} had unsaved changes in a shared mapping when another client synced or closed it. "
        "Whatever that client wrote to the {} bytes at {} is overwritten",
        file.shown_path(), pages.size(), offset);
  }
  file.write(offset, pages);
}

void FileSystem::allocate(FuseFile& file, Range range) {
  file.allocate(range);
  nodes_.with(file.id(), [&](Node& node) { node.kernel_size.note_write(range.upper); });
}

void FileSystem::note_short_read(NodeId id, int64_t end) {
  nodes_.if_known(id, [&](Node& node) { node.kernel_size.note_short_read(end); });
}

void FileSystem::drop_read_ahead(NodeId id) {
  if (const auto open = nodes_.open_node(id)) ++open->generation;
}

void FileSystem::note_outdated(NodeId id) {
  drop_read_ahead(id);
  nodes_.if_known(id, [](Node& node) {
    if (!node.outdated_up_to) node.outdated_up_to = node.kernel_size.max;
  });
}

void FileSystem::note_size_not_reloaded(NodeId id) {
  const auto open = nodes_.open_node(id);
  if (!open || open->warned_of_size.exchange(true)) return;
  spdlog::warn(
      "another client has changed {}, which cannot be opened through the mount point. Its "
      "mappings keep the old size until the next fstat",
      shown_name("clf:" + open->file.ticket().path));
}

void FileSystem::note_reloaded(NodeId id) {
  nodes_.if_known(id, [](Node& node) { node.outdated_up_to.reset(); });
}

void FileSystem::check_directory(NodeId id) {
  const std::shared_lock lock(renaming_);
  if (!nodes_.with(id, [](const Node& node) { return node.removed; })) checked_path(id);
}

std::vector<FileSystem::Entry> FileSystem::list(NodeId id) {
  const std::shared_lock lock(renaming_);
  const NodeId parent =
      nodes_.with(id, [&](const Node& node) { return node.dentry ? node.dentry->directory : id; });
  std::vector<Entry> entries{{".", id, S_IFDIR}, {"..", parent, S_IFDIR}};
  for (DirectoryEntry& entry : client_->list(checked_path(id))) {
    entries.push_back({std::move(entry.name), entry.attributes.id, type_of(entry.attributes)});
  }
  return entries;
}

void FileSystem::remove_file(const Dentry& dentry) {
  const std::shared_lock lock(renaming_);
  client_->remove_file(checked_path(dentry));
  nodes_.remove(dentry);
}

void FileSystem::remove_directory(const Dentry& dentry) {
  const std::shared_lock lock(renaming_);
  client_->remove_directory(checked_path(dentry));
  nodes_.remove(dentry);
}

void FileSystem::rename(const Dentry& from, const Dentry& to, bool replace) {
  const std::lock_guard lock(renaming_);
  client_->rename(checked_path(from), checked_path(to), replace);
  nodes_.move(from, to);
}

Space FileSystem::space() {
  Space space{};
  space.f_bsize = space.f_frsize = space_unit;
  space.f_namemax = NAME_MAX;
  const std::vector<ServerSpace> servers = client_->space();
  for (const ServerSpace& server : servers) {
    if (!server.error.empty())
      spdlog::warn("df leaves a server out: {}", shown_message(server.error));
  }
  const ServerSpace sum = sum_of(servers);
  space.f_blocks = sum.total / space_unit;
  space.f_bfree = space.f_bavail = sum.available / space_unit;
  return space;
}

}  // namespace clf

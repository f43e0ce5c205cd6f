#include "tools/mount/requests.hpp"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "base/error.hpp"
#include "base/file_time.hpp"
#include "tools/mount/file_system.hpp"
#include "tools/mount/kernel_cache.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

// How long the kernel may keep attributes, and the names of directories. It keeps no other name,
// and a look-up brings new attributes, so every stat or open by name sees what others have done.
constexpr double cached_seconds = 1;

struct Listing {
  std::vector<FileSystem::Entry> entries;
  std::unique_ptr<Listings::Reading> reading;
};

// Shared, because reading ahead goes on after the reply, and so perhaps after the close. Null for
// an open by the reloader of KernelCache.
using SharedFuseFile = std::shared_ptr<FuseFile>;

template <typename Handle>
Handle& handle_in(const fuse_file_info* info) {
  return *reinterpret_cast<Handle*>(info->fh);  // NOLINT(performance-no-int-to-ptr)
}

FuseFile& file_in(const fuse_file_info* info) {
  return *handle_in<SharedFuseFile>(info);
}

// The kernel owns the handle if `reply` reaches it, and then sends a release. False if it does not.
template <typename Handle, typename Reply>
bool hand_over(Handle handle, fuse_file_info* info, Reply reply) {
  auto owned = std::make_unique<Handle>(std::move(handle));
  info->fh = reinterpret_cast<uintptr_t>(owned.get());
  if (reply() != 0) return false;
  std::ignore = owned.release();
  return true;
}

template <typename Handle>
void release(fuse_req_t request, fuse_ino_t, fuse_file_info* info) {
  delete &handle_in<Handle>(info);
  fuse_reply_err(request, 0);
}

// A program gets only a number, so where that does not tell the cause, the log does.
int errno_for(const Error& error) {
  const int number = to_errno(error.code());
  switch (number) {
    case ENOENT:
    case EEXIST:
    case ENOTDIR:
    case EISDIR:
    case ENOTEMPTY:
    case ENAMETOOLONG:
    case ENOTSUP:
      return number;
    case EOVERFLOW:
      return EFBIG;
    default:
      spdlog::warn("{}", shown_message(error.what()));
      // ENOTCONN is how the kernel says that this process has died.
      return number == ENOTCONN ? EHOSTDOWN : number;
  }
}

// `work` must reply unless it throws.
template <typename Work>
void serve(fuse_req_t request, Work work) {
  try {
    work(*static_cast<FileSystem*>(fuse_req_userdata(request)));
  } catch (...) {
    fuse_reply_err(request, errno_for(current_error()));
  }
}

template <typename Work>
void serve_without_result(fuse_req_t request, Work work) {
  serve(request, [&](FileSystem& files) {
    work(files);
    fuse_reply_err(request, 0);
  });
}

fuse_entry_param entry_for(const Status& status) {
  return {.ino = status.st_ino,
          .attr = status,
          .attr_timeout = cached_seconds,
          .entry_timeout = S_ISDIR(status.st_mode) ? cached_seconds : 0};
}

template <typename Work>
void serve_entry(fuse_req_t request, Work work) {
  serve(request, [&](FileSystem& files) {
    const fuse_entry_param entry = entry_for(work(files));
    if (fuse_reply_entry(request, &entry) != 0) files.forget(entry.ino, 1);
  });
}

void initialise(void*, fuse_conn_info* connection) {
  // The kernel then truncates, and clears the set-user-id bit, by requests of their own.
  connection->want &= ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV);
  // The parts of a large append with O_DIRECT must arrive in order.
  connection->want &= ~FUSE_CAP_ASYNC_DIO;
}

bool is_from_reloader(fuse_req_t request) {
  return KernelCache::is_reloader(fuse_req_ctx(request)->pid);
}

void look_up(fuse_req_t request, fuse_ino_t directory, const char* name) {
  const auto file = is_from_reloader(request) ? KernelCache::file_of_alias(name) : std::nullopt;
  serve_entry(request, [&](FileSystem& files) {
    return file ? files.look_up_open(*file)
                : files.look_up(fuse_req_ctx(request)->pid, {directory, name});
  });
}

void forget(fuse_req_t request, fuse_ino_t node, uint64_t references) {
  static_cast<FileSystem*>(fuse_req_userdata(request))->forget(node, references);
  fuse_reply_none(request);
}

void get_attributes(fuse_req_t request, fuse_ino_t node, fuse_file_info*) {
  serve(request, [&](FileSystem& files) {
    const Status status = files.status(node);
    fuse_reply_attr(request, &status, cached_seconds);
  });
}

int64_t time_to_set(const timespec& time, bool now) {
  return now ? now_ns() : to_nanoseconds(time);
}

void set_attributes(fuse_req_t request, fuse_ino_t node, Status* wanted, int which,
                    fuse_file_info* info) {
  // No owners are stored: everything belongs to the user who mounted.
  if (((which & FUSE_SET_ATTR_UID) && wanted->st_uid != ::getuid()) ||
      ((which & FUSE_SET_ATTR_GID) && wanted->st_gid != ::getgid()))
    return void(fuse_reply_err(request, EPERM));
  AttributeChange change;
  if (which & FUSE_SET_ATTR_MODE) change.mode = wanted->st_mode & ALLPERMS;
  if (which & FUSE_SET_ATTR_ATIME)
    change.accessed_ns = time_to_set(wanted->st_atim, which & FUSE_SET_ATTR_ATIME_NOW);
  if (which & FUSE_SET_ATTR_MTIME)
    change.modified_ns = time_to_set(wanted->st_mtim, which & FUSE_SET_ATTR_MTIME_NOW);
  serve(request, [&](FileSystem& files) {
    if (which & FUSE_SET_ATTR_SIZE) {
      (info ? handle_in<SharedFuseFile>(info) : files.open(node, O_WRONLY))
          ->resize(wanted->st_size);
      // The servers have noted the time, and need no name for that.
      if (which & FUSE_SET_ATTR_MTIME_NOW) change.modified_ns.reset();
    }
    const bool changes = change.mode || change.accessed_ns || change.modified_ns;
    const Status status = changes ? files.change(node, change) : files.status(node);
    fuse_reply_attr(request, &status, cached_seconds);
  });
}

void read_link(fuse_req_t request, fuse_ino_t node) {
  serve(request,
        [&](FileSystem& files) { fuse_reply_readlink(request, files.link_target(node).c_str()); });
}

// EPERM is what mknod(2) and link(2) give on a file system that lacks the feature.
void make_node(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode, dev_t) {
  if (!S_ISREG(mode)) return void(fuse_reply_err(request, EPERM));
  serve_entry(request, [&](FileSystem& files) {
    return files.create({directory, name}, O_EXCL, mode & ALLPERMS).status;
  });
}

void make_hard_link(fuse_req_t request, fuse_ino_t, fuse_ino_t, const char*) {
  fuse_reply_err(request, EPERM);
}

void make_directory(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode) {
  serve_entry(request, [&](FileSystem& files) {
    return files.make_directory({directory, name}, mode & ALLPERMS);
  });
}

void make_link(fuse_req_t request, const char* target, fuse_ino_t directory, const char* name) {
  serve_entry(request, [&](FileSystem& files) {
    return files.make_link({directory, name}, target);
  });
}

template <void (FileSystem::*removal)(const Dentry&)>
void remove(fuse_req_t request, fuse_ino_t directory, const char* name) {
  serve_without_result(request, [&](FileSystem& files) { (files.*removal)({directory, name}); });
}

void rename_entry(fuse_req_t request, fuse_ino_t directory, const char* name,
                  fuse_ino_t new_directory, const char* new_name, unsigned flags) {
  if (flags & ~RENAME_NOREPLACE) return void(fuse_reply_err(request, EINVAL));
  serve_without_result(request, [&](FileSystem& files) {
    files.rename({directory, name}, {new_directory, new_name}, flags == 0);
  });
}

// Without keep_cache, the kernel drops the pages that it has of the file.
void open(fuse_req_t request, fuse_ino_t node, fuse_file_info* info) {
  serve(request, [&](FileSystem& files) {
    // An open must see all that others have done, so the kernel is made to look the name up again.
    if (files.listings().take_listed(fuse_req_ctx(request)->pid, node))
      return void(fuse_reply_err(request, ESTALE));
    SharedFuseFile file = is_from_reloader(request) ? nullptr : files.open(node, info->flags);
    info->direct_io = !file || file->bypasses_page_cache();
    info->noflush = (info->flags & O_ACCMODE) == O_RDONLY;
    hand_over(std::move(file), info, [&] { return fuse_reply_open(request, info); });
  });
}

void create(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
            fuse_file_info* info) {
  serve(request, [&](FileSystem& files) {
    FileSystem::Created created = files.create({directory, name}, info->flags, mode & ALLPERMS);
    const fuse_entry_param entry = entry_for(created.status);
    info->direct_io = created.file->bypasses_page_cache();
    const auto reply = [&] { return fuse_reply_create(request, &entry, info); };
    if (!hand_over(std::move(created.file), info, reply)) files.forget(entry.ino, 1);
  });
}

void read(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset, fuse_file_info* info) {
  const SharedFuseFile file = handle_in<SharedFuseFile>(info);
  serve(request, [&](FileSystem& files) {
    const Range wanted{offset, offset + static_cast<off_t>(size)};
    file->read(wanted, [&](auto pieces) {
      std::vector<iovec> list;
      int64_t end = offset;
      for (const std::span<std::byte> piece : pieces) {
        list.push_back({piece.data(), piece.size()});
        end += std::ssize(piece);
      }
      if (end < wanted.upper) files.note_short_read(node, end);
      fuse_reply_iov(request, list.data(), static_cast<int>(list.size()));
    });
  });
  try {
    file->read_ahead();
  } catch (const std::bad_alloc&) {
    return;  // The read has its answer, and the next does without.
  }
}

void write_bytes(fuse_req_t request, fuse_ino_t, const char* bytes, size_t size, off_t offset,
                 fuse_file_info* info) {
  using enum FileSystem::Origin;
  const auto origin = (info->flags & O_APPEND) ? appending_descriptor : descriptor;
  serve(request, [&](FileSystem& files) {
    files.write(file_in(info), info->writepage ? mapping : origin, offset,
                std::as_bytes(std::span(bytes, size)));
    fuse_reply_write(request, size);
  });
}

// Unlike the release, close(2) waits for this.
void flush(fuse_req_t request, fuse_ino_t, fuse_file_info* info) {
  serve_without_result(request, [&](FileSystem&) {
    if (const SharedFuseFile& file = handle_in<SharedFuseFile>(info)) file->announce();
  });
}

void sync_file(fuse_req_t request, fuse_ino_t, int, fuse_file_info* info) {
  serve_without_result(request, [&](FileSystem&) { file_in(info).sync(); });
}

void allocate(fuse_req_t request, fuse_ino_t, int flags, off_t offset, off_t length,
              fuse_file_info* info) {
  if (flags != 0) return void(fuse_reply_err(request, EOPNOTSUPP));
  serve_without_result(request, [&](FileSystem& files) {
    files.allocate(file_in(info), {offset, offset + length});
  });
}

// The kernel does the other kinds of seek by itself.
void seek(fuse_req_t request, fuse_ino_t, off_t offset, int whence, fuse_file_info* info) {
  serve(request, [&](FileSystem&) {
    FuseFile& file = file_in(info);
    const auto found = whence == SEEK_DATA ? file.next_data(offset) : file.next_hole(offset);
    found ? fuse_reply_lseek(request, *found) : fuse_reply_err(request, ENXIO);
  });
}

void open_directory(fuse_req_t request, fuse_ino_t node, fuse_file_info* info) {
  serve(request, [&](FileSystem& files) {
    files.check_directory(node);
    hand_over(Listing(), info, [&] { return fuse_reply_open(request, info); });
  });
}

// Offsets are positions in a listing that is taken once, so removing entries meanwhile skips none.
void read_directory(fuse_req_t request, fuse_ino_t node, size_t size, off_t offset,
                    fuse_file_info* info) {
  serve(request, [&](FileSystem& files) {
    auto& [listing, reading] = handle_in<Listing>(info);
    if (offset == 0 || listing.empty()) {
      listing = files.list(node);
      std::vector<std::string> names;
      for (const FileSystem::Entry& entry : std::span(listing).subspan(2))
        names.push_back(entry.name);
      reading = std::make_unique<Listings::Reading>(files.listings(), fuse_req_ctx(request)->pid,
                                                    node, std::move(names));
    }
    std::vector<char> reply(size);
    size_t used = 0;
    for (; offset < std::ssize(listing); ++offset) {
      Status status{};
      status.st_ino = listing[offset].id;
      status.st_mode = listing[offset].type;
      const size_t length = fuse_add_direntry(request, reply.data() + used, size - used,
                                              listing[offset].name.c_str(), &status, offset + 1);
      if (length > size - used) break;
      used += length;
    }
    fuse_reply_buf(request, reply.data(), used);
  });
}

void sync_directory(fuse_req_t request, fuse_ino_t, int, fuse_file_info*) {
  serve_without_result(request, [](FileSystem& files) { files.sync_names(); });
}

void get_space(fuse_req_t request, fuse_ino_t) {
  serve(request, [&](FileSystem& files) {
    const Space space = files.space();
    fuse_reply_statfs(request, &space);
  });
}

// Wraps the handler of a request that changes a file or a name.
template <auto handler, typename... Arguments>
void changing(fuse_req_t request, Arguments... arguments) {
  const Listings::Change change(static_cast<FileSystem*>(fuse_req_userdata(request))->listings());
  handler(request, arguments...);
}

}  // namespace

// Locks are left to the kernel, which keeps them for this host.
fuse_lowlevel_ops request_handlers() {
  return {.init = initialise,
          .lookup = look_up,
          .forget = forget,
          .getattr = get_attributes,
          .setattr = changing<set_attributes>,
          .readlink = read_link,
          .mknod = changing<make_node>,
          .mkdir = changing<make_directory>,
          .unlink = changing<remove<&FileSystem::remove_file>>,
          .rmdir = changing<remove<&FileSystem::remove_directory>>,
          .symlink = changing<make_link>,
          .rename = changing<rename_entry>,
          .link = make_hard_link,
          .open = open,
          .read = read,
          .write = changing<write_bytes>,
          .flush = flush,
          .release = release<SharedFuseFile>,
          .fsync = sync_file,
          .opendir = open_directory,
          .readdir = read_directory,
          .releasedir = release<Listing>,
          .fsyncdir = sync_directory,
          .statfs = get_space,
          .create = changing<create>,
          .fallocate = changing<allocate>,
          .lseek = seek};
}

}  // namespace clf

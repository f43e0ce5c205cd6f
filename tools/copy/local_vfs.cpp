// The Vfs of the local file system.
#include <fcntl.h>
#include <fmt/format.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "base/descriptor.hpp"
#include "base/file_time.hpp"
#include "tools/copy/paths.hpp"
#include "tools/copy/vfs.hpp"
#include "tools/process/file_janitor.hpp"
#include "tools/process/signals.hpp"

namespace clf {
namespace {

namespace fs = std::filesystem;

constexpr size_t min_preallocated_write = size_t{256} << 10;

template <typename Result>
Result checked(Result result, std::string_view action, const std::string& path) {
  const int cause = errno;
  if (result < 0) throw system_error(fmt::format("cannot {} {}", action, path), cause);
  return result;
}

Inode to_inode(const struct stat& status) {
  return {.type = S_ISREG(status.st_mode)   ? Inode::Type::file
                  : S_ISDIR(status.st_mode) ? Inode::Type::directory
                  : S_ISLNK(status.st_mode) ? Inode::Type::link
                                            : Inode::Type::stream,
          .identity = {status.st_dev, status.st_ino},
          .mode = status.st_mode & 07777,
          .size = status.st_size,
          .accessed_ns = to_nanoseconds(status.st_atim),
          .modified_ns = to_nanoseconds(status.st_mtim),
          .links = status.st_nlink};
}

std::string handle_of(int file) {
  return fmt::format("/proc/self/fd/{}", file);
}

// Ignores refusals: a file system may keep no modes or times, and a directory may not be ours.
void check_change(int result, const std::string& path) {
  if (result < 0 && (errno == EPERM || errno == ENOTSUP || errno == ENOSYS)) return;
  checked(result, "set the mode or times of", path);
}

std::array<timespec, 2> times_of(const AttributeChange& change) {
  constexpr timespec unchanged{0, UTIME_OMIT};
  return {change.accessed_ns ? to_timespec(*change.accessed_ns) : unchanged,
          change.modified_ns ? to_timespec(*change.modified_ns) : unchanged};
}

// Allocating a write's blocks in one step spares ext4 its bookkeeping for each. Elsewhere it may
// cost a round trip, or turn compression off.
bool gains_by_preallocating(int descriptor) {
  struct statfs system {};
  return ::fstatfs(descriptor, &system) == 0 && system.f_type == EXT4_SUPER_MAGIC;
}

// An open file. A stream ignores offsets, and is read and written in sequence.
class LocalData final : public DataSource, public DataSink {
 public:
  LocalData(Descriptor file, std::string path, bool stream)
      : file_(std::move(file)),
        path_(std::move(path)),
        stream_(stream),
        preallocates_(!stream && gains_by_preallocating(descriptor())) {}

  int descriptor() const { return file_.get(); }

  std::vector<Range> stored_ranges(Range range) override {
    std::vector<Range> stored;
    for (int64_t at = range.lower; at < range.upper; at = stored.back().upper) {
      const int64_t start = ::lseek(descriptor(), at, SEEK_DATA);
      if (start < 0 ? errno == ENXIO : start >= range.upper) break;
      const int64_t end = start < at ? -1 : ::lseek(descriptor(), start, SEEK_HOLE);
      // If the file system cannot tell, all the rest is data.
      stored.push_back(end > start ? Range{start, std::min(end, range.upper)}
                                   : Range{at, range.upper});
    }
    return stored;
  }

  int64_t read(int64_t offset, std::span<std::byte> buffer) override {
    int64_t filled = 0;
    while (filled < std::ssize(buffer)) {
      if (stream_) throw_if_interrupted();
      const auto rest = buffer.subspan(filled);
      const ssize_t count = stream_
                                ? ::read(descriptor(), rest.data(), rest.size())
                                : ::pread(descriptor(), rest.data(), rest.size(), offset + filled);
      if (count == 0) break;
      if (count > 0 || errno != EINTR) filled += checked(count, "read", path_);
    }
    return filled;
  }

  void write(int64_t offset, ByteSpan bytes) override {
    // If this fails, the write tells why.
    if (bytes.size() >= min_preallocated_write && preallocates_)
      ::fallocate(descriptor(), 0, offset, std::ssize(bytes));
    while (!bytes.empty()) {
      if (stream_) throw_if_interrupted();
      const ssize_t count = stream_ ? ::write(descriptor(), bytes.data(), bytes.size())
                                    : ::pwrite(descriptor(), bytes.data(), bytes.size(), offset);
      if (count < 0 && errno == EINTR) continue;
      bytes = bytes.subspan(checked(count, "write", path_));
      offset += count;
    }
  }

 private:
  Descriptor file_;
  std::string path_;
  bool stream_;
  bool preallocates_;
};

class LocalSource : public Source {
 public:
  explicit LocalSource(const std::string& path) : path_(path) {
    Descriptor file(checked(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY), "read", path));
    const bool stream = !S_ISREG(status_of(file.get()).st_mode);
    data_ = std::make_unique<LocalData>(std::move(file), path, stream);
  }

  DataSource& data() override { return *data_; }

  State state() override {
    const struct stat status = status_of(data_->descriptor());
    const bool regular = S_ISREG(status.st_mode);
    // The files of /proc and /sys have no blocks, and claim a size of nothing or of one page.
    const bool synthetic = status.st_blocks == 0 && status.st_size <= ::getpagesize();
    return {.inode = to_inode(status),
            .sparse = regular && !synthetic && status.st_blocks * S_BLKSIZE < status.st_size,
            .sized = regular && !synthetic};
  }

  std::string real_path() const override {
    std::error_code failure;
    std::string path = fs::read_symlink(handle_of(data_->descriptor()), failure);
    struct stat named {};
    const bool same = !failure && ::stat(path.c_str(), &named) == 0 &&
                      to_inode(named).identity == to_inode(status_of(data_->descriptor())).identity;
    return same ? path : "";
  }

 private:
  struct stat status_of(int descriptor) const {
    struct stat status {};
    checked(::fstat(descriptor, &status), "read", path_);
    return status;
  }

  std::string path_;
  std::unique_ptr<LocalData> data_;
};

class StreamTarget : public Target {
 public:
  StreamTarget(int descriptor, const std::string& path)
      : data_(Descriptor(checked(descriptor, "write", path)), path, true) {}

  DataSink& data() override { return data_; }
  DataSource* written() override { return nullptr; }
  void resize(int64_t /*size*/) override {}
  void commit(const AttributeChange& /*change*/, bool /*sync*/) override {}

 private:
  LocalData data_;
};

class LocalTarget : public Target {
 public:
  LocalTarget(const std::string& path, uint32_t mode)
      : path_(path), temporary_(temporary_beside(path)), data_(create(mode), path, false) {}
  ~LocalTarget() override {
    if (named_) ::unlink(temporary_.c_str());
  }

  DataSink& data() override { return data_; }
  DataSource* written() override { return &data_; }
  void resize(int64_t size) override { check(::ftruncate(data_.descriptor(), size)); }

  std::string real_path() const override { return real_local_path(temporary_); }

  void expose() override {
    const int file = data_.descriptor();
    janitor_.emplace(temporary_);
    give_name();
    struct stat status {};
    check(::fstat(file, &status));
    constexpr mode_t access = S_IRUSR | S_IWUSR;
    if ((status.st_mode & access) == access) return;
    own_mode_ = to_inode(status).mode;
    check(::fchmod(file, *own_mode_ | access));
  }

  void commit(const AttributeChange& change, bool sync) override {
    const int file = data_.descriptor();
    // A network file system reports a full disk on closing any copy of the descriptor.
    check(::close(check(::dup(file))));
    if (const auto mode = change.mode ? change.mode : own_mode_)
      check_change(::fchmod(file, *mode), path_);
    if (change.modified_ns) check_change(::futimens(file, times_of(change).data()), path_);
    give_name();
    if (sync) check(::fsync(file));
    check(::rename(temporary_.c_str(), path_.c_str()));
    named_ = false;
  }

 private:
  int check(int result) const { return checked(result, "write", path_); }

  void give_name() {
    if (named_) return;
    check(::linkat(AT_FDCWD, handle_of(data_.descriptor()).c_str(), AT_FDCWD, temporary_.c_str(),
                   AT_SYMLINK_FOLLOW));
    named_ = true;
  }

  // Uses O_TMPFILE where the file system has it, so that not even kill -9 leaves a partial file.
  Descriptor create(uint32_t mode) {
    Descriptor file(::open(parent_of(path_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, mode));
    if (file && ::access(handle_of(file.get()).c_str(), F_OK) == 0) return file;
    named_ = true;
    return Descriptor(
        check(::open(temporary_.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode)));
  }

  std::string path_;
  std::string temporary_;
  bool named_ = false;
  LocalData data_;
  std::optional<FileJanitor> janitor_;
  std::optional<uint32_t> own_mode_;  // If expose() has had to widen it.
};

class LocalVfs : public Vfs {
 public:
  std::string shown(const std::string& path) const override { return path; }

  std::optional<Inode> find(const std::string& path, Follow follow) override {
    struct stat status {};
    if ((follow == Follow::yes ? ::stat : ::lstat)(path.c_str(), &status) != 0) {
      if (errno == ENOENT) return std::nullopt;
      throw system_error(path, errno);
    }
    Inode inode = to_inode(status);
    std::error_code failure;
    if (inode.type == Inode::Type::link) inode.link_target = fs::read_symlink(path, failure);
    if (failure) throw system_error(path, failure.value());
    return inode;
  }

  std::string real_path(const std::string& path) override {
    std::error_code failure;
    std::string real = fs::canonical(path, failure);
    if (failure) throw system_error(path, failure.value());
    return real;
  }

  std::vector<NamedInode> list(const std::string& path) override {
    std::vector<NamedInode> entries;
    std::error_code failure;
    for (fs::directory_iterator entry(path, failure), end; !failure && entry != end;
         entry.increment(failure)) {
      if (auto inode = find(entry->path(), Follow::no))
        entries.push_back({entry->path().filename(), std::move(*inode)});
    }
    if (failure) throw system_error("cannot read " + path, failure.value());
    std::ranges::sort(entries, {}, &NamedInode::name);
    return entries;
  }

  std::unique_ptr<Source> open(const std::string& path) override {
    return std::make_unique<LocalSource>(path);
  }

  void check_writable(const std::string& path) override {
    checked(::access(path.c_str(), W_OK), "write", path);
  }

  std::unique_ptr<Target> create(const std::string& path, uint32_t mode,
                                 const Layout& /*layout*/) override {
    return std::make_unique<LocalTarget>(path, mode);
  }

  void make_link(const std::string& path, const std::string& target) override {
    checked(::symlink(target.c_str(), path.c_str()), "make the link", path);
  }

  void make_directory(const std::string& path, uint32_t mode) override {
    checked(::mkdir(path.c_str(), mode), "make the directory", path);
  }

  void change(const std::string& path, const AttributeChange& change) override {
    if (change.mode) check_change(::chmod(path.c_str(), *change.mode), path);
    check_change(::utimensat(AT_FDCWD, path.c_str(), times_of(change).data(), AT_SYMLINK_NOFOLLOW),
                 path);
  }

  void rename(const std::string& from, const std::string& to) override {
    checked(::rename(from.c_str(), to.c_str()), "write", to);
  }

  void remove(const std::string& path, Inode::Type type) override {
    checked((type == Inode::Type::directory ? ::rmdir : ::unlink)(path.c_str()), "remove", path);
  }

  void sync_directory(const std::string& path) override {
    const Descriptor directory(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    // A directory without read permission cannot be opened, and some file systems cannot sync one.
    if (!directory && errno == EACCES) return ::sync();
    if (::fsync(checked(directory.get(), "sync", path)) < 0 && errno != EINVAL && errno != EROFS)
      checked(-1, "sync", path);
  }
};

bool is_standard_output(const std::string& path) {
  struct stat file {};
  struct stat output {};
  return ::stat(path.c_str(), &file) == 0 && ::fstat(STDOUT_FILENO, &output) == 0 &&
         to_inode(file).identity == to_inode(output).identity;
}

}  // namespace

std::unique_ptr<Vfs> local_vfs() {
  return std::make_unique<LocalVfs>();
}

bool is_local_stream(const std::string& path) {
  std::error_code absent;
  return fs::is_other(path, absent) || is_standard_output(path);
}

std::unique_ptr<Target> open_local_stream(const std::string& path) {
  return std::make_unique<StreamTarget>(is_standard_output(path)
                                            ? ::dup(STDOUT_FILENO)
                                            : ::open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY),
                                        path);
}

std::unique_ptr<Target> open_standard_output() {
  return std::make_unique<StreamTarget>(::dup(STDOUT_FILENO), "the output");
}

}  // namespace clf

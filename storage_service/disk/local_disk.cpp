#include <dirent.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <charconv>
#include <cstdio>

#include "base/descriptor.hpp"
#include "base/error.hpp"
#include "base/file_time.hpp"
#include "base/ids.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {
namespace {

constexpr int64_t stat_block_size = 512;
constexpr size_t min_reserved_write = size_t{128} << 10;

// Repeats a system call that a signal interrupted. Returns -1 only for the error `tolerated`.
template <typename Call>
auto checked(const char* action, const std::string& path, Call call, int tolerated = 0) {
  const auto result = static_cast<decltype(call())>(TEMP_FAILURE_RETRY(call()));
  const int cause = errno;
  if (result >= 0 || (tolerated != 0 && cause == tolerated)) return result;
  throw system_error(std::string("cannot ") + action + " " + path, cause);
}

bool on_ext4(const Descriptor& file) {
  struct statfs system {};
  return ::fstatfs(file.get(), &system) == 0 && system.f_type == EXT4_SUPER_MAGIC;
}

// A program that has synced a checkpoint will sync the next. So as many bytes as were synced go to
// the disk while they are being written, which would only slow down a program that never syncs.
class EarlyWriteBack {
 public:
  // `expected` is shared by all files of a disk.
  explicit EarlyWriteBack(std::atomic<int64_t>& expected) : expected_(expected) {}

  // Without a flag to wait, the call leaves any error for the sync to find.
  void note_write(const Descriptor& file, int64_t size) {
    const int64_t before = unsynced_.fetch_add(size);
    if (before / step == (before + size) / step || expected_ < step) return;
    expected_ -= step;
    ::sync_file_range(file.get(), 0, 0, SYNC_FILE_RANGE_WRITE);
  }

  void note_sync() { expected_ += unsynced_.exchange(0) / step * step; }

 private:
  static constexpr int64_t step = int64_t{8} << 20;

  std::atomic<int64_t>& expected_;
  std::atomic<int64_t> unsynced_ = 0;
};

// Plain calls through the page cache: io_uring and direct I/O are slower, even before a sync.
class LocalFile final : public DiskFile {
 public:
  LocalFile(Descriptor file, std::string path, std::atomic<int64_t>& expected_sync)
      : file_(std::move(file)),
        path_(std::move(path)),
        on_ext4_(on_ext4(file_)),
        write_back_(expected_sync) {}

  int64_t read(int64_t offset, std::span<std::byte> data) override {
    int64_t done = 0;
    while (done < std::ssize(data)) {
      const ssize_t got = checked("read", path_, [&] {
        return ::pread(file_.get(), data.data() + done, data.size() - done, offset + done);
      });
      if (got == 0) break;
      done += got;
    }
    return done;
  }

  void write(int64_t offset, std::span<const std::byte> data) override {
    // Otherwise ext4 reserves the space block by block, which takes a quarter of the write's time.
    // If this fails, the write finds out whether that matters.
    if (on_ext4_ && data.size() >= min_reserved_write)
      ::fallocate(file_.get(), FALLOC_FL_KEEP_SIZE, offset, std::ssize(data));
    for (int64_t done = 0; done < std::ssize(data);) {
      done += checked("write", path_, [&] {
        return ::pwrite(file_.get(), data.data() + done, data.size() - done, offset + done);
      });
    }
    write_back_.note_write(file_, std::ssize(data));
  }

  State state() override {
    struct stat status {};
    checked("examine", path_, [&] { return ::fstat(file_.get(), &status); });
    // Unsigned, because a time at the very end of the range may wrap.
    const uint64_t modified =
        static_cast<uint64_t>(status.st_mtim.tv_sec) * second_ns + status.st_mtim.tv_nsec;
    const auto ordered = [](const timespec& time) { return std::pair(time.tv_sec, time.tv_nsec); };
    return {status.st_size, static_cast<int64_t>(modified), status.st_blocks * stat_block_size,
            ordered(status.st_mtim) > ordered(status.st_ctim)};
  }

  void resize(int64_t size) override {
    checked("resize", path_, [&] { return ::ftruncate(file_.get(), size); });
  }

  // A file system refuses to seek past its largest file.
  void require_possible(int64_t size) override {
    rlimit limit{};
    ::getrlimit(RLIMIT_FSIZE, &limit);
    const bool refused = ::lseek(file_.get(), size, SEEK_SET) < 0 && errno == EINVAL;
    if (refused || static_cast<rlim_t>(size) > limit.rlim_cur)
      throw system_error("cannot resize " + path_, EFBIG);
  }

  void allocate(int64_t size) override {
    if (size == 0) return;
    checked("reserve space for", path_, [&] {
      if (::fallocate(file_.get(), FALLOC_FL_KEEP_SIZE, 0, size) == 0) return 0;
      if (errno == EOPNOTSUPP) errno = ::posix_fallocate(file_.get(), 0, size);
      return errno == 0 ? 0 : -1;
    });
  }

  void sync() override {
    checked("sync", path_, [&] { return ::fdatasync(file_.get()); });
    write_back_.note_sync();
  }

  void require_no_lost_writes() override {
    checked("write back", path_,
            [&] { return ::sync_file_range(file_.get(), 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE); });
  }

  void sync_file_system() override {
    checked("sync the file system of", path_, [&] { return ::syncfs(file_.get()); });
  }

  void set_modified(int64_t ns) override {
    const std::array times{timespec{.tv_nsec = UTIME_OMIT}, to_timespec(ns)};
    checked("set the time of", path_, [&] { return ::futimens(file_.get(), times.data()); });
  }

  std::optional<std::pair<int64_t, int64_t>> next_stored(int64_t offset) override {
    const auto seek = [&](int64_t from, int what) {
      return checked(
          "examine", path_, [&] { return ::lseek(file_.get(), from, what); }, ENXIO);
    };
    const int64_t start = seek(offset, SEEK_DATA);
    const int64_t end = start < 0 ? start : seek(start, SEEK_HOLE);
    if (end <= start) return std::nullopt;
    return std::pair(start, end);
  }

 private:
  Descriptor file_;
  std::string path_;
  bool on_ext4_;
  EarlyWriteBack write_back_;
};

class LocalDisk final : public Disk {
 public:
  std::unique_ptr<DiskFile> open(const std::string& path) override {
    Descriptor file(checked(
        "open", path, [&] { return ::open(path.c_str(), O_RDWR | O_CLOEXEC); }, ENOENT));
    return file ? std::make_unique<LocalFile>(std::move(file), path, expected_sync_) : nullptr;
  }

  std::unique_ptr<DiskFile> create(const std::string& path) override {
    Descriptor file(checked("create", path, [&] {
      return ::open(path.c_str(), O_RDWR | O_CLOEXEC | O_CREAT | O_EXCL, 0600);
    }));
    return std::make_unique<LocalFile>(std::move(file), path, expected_sync_);
  }

  void remove(const std::string& path) override {
    checked(
        "remove", path, [&] { return ::unlink(path.c_str()); }, ENOENT);
  }

  void make_directory(const std::string& path) override {
    checked(
        "create", path, [&] { return ::mkdir(path.c_str(), 0700); }, EEXIST);
  }

  void rename(const std::string& from, const std::string& to) override {
    checked("rename", from, [&] { return std::rename(from.c_str(), to.c_str()); });
  }

  void sync_directory(const std::string& path) override {
    const Descriptor directory(checked(
        "open", path, [&] { return ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); }));
    try {
      checked("sync", path, [&] { return ::fsync(directory.get()); });
    } catch (const Error& error) {
      throw NamesInDoubt(error);
    }
  }

  void list(const std::string& path, const std::function<bool(std::string_view)>& visit) override {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(::opendir(path.c_str()), ::closedir);
    if (!directory) throw system_error("cannot list " + path, errno);
    while (true) {
      errno = 0;
      const dirent* entry = ::readdir(directory.get());
      if (entry == nullptr && errno != 0) throw system_error("cannot list " + path, errno);
      if (entry == nullptr) return;
      const std::string_view name = entry->d_name;
      if (name != "." && name != ".." && !visit(name)) return;
    }
  }

  Space space(const std::string& path) override {
    struct statvfs counts {};
    struct stat status {};
    checked("examine", path, [&] { return ::statvfs(path.c_str(), &counts); });
    checked("examine", path, [&] { return ::stat(path.c_str(), &status); });
    return {static_cast<int64_t>(counts.f_blocks * counts.f_frsize),
            static_cast<int64_t>(counts.f_bavail * counts.f_frsize), status.st_dev};
  }

  // The first 64 bits of the id that the kernel makes up when it starts.
  uint64_t boot() override {
    std::string text = boot_id().substr(0, std::string_view("01234567-89ab-cdef").size());
    std::erase(text, '-');
    uint64_t id = 0;
    std::from_chars(text.data(), text.data() + text.size(), id, 16);
    return std::max<uint64_t>(id, 1);
  }

 private:
  std::atomic<int64_t> expected_sync_ = 0;
};

}  // namespace

Disk& local_disk() {
  static LocalDisk disk;
  return disk;
}

std::unique_ptr<DiskFile> adopt_local_file(Descriptor file, std::string path) {
  static std::atomic<int64_t> expected_sync = 0;
  return std::make_unique<LocalFile>(std::move(file), std::move(path), expected_sync);
}

}  // namespace clf

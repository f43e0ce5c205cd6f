#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "falls_core/error.hpp"
#include "rdma_transport/descriptor.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {
namespace {

// Repeats a system call that a signal interrupted. Returns -1 only for the error `tolerated`.
template <typename Call>
auto checked(const char* action, const std::string& path, Call call, int tolerated = 0) {
  while (true) {
    const auto result = call();
    const int cause = errno;
    if (result >= 0 || (tolerated != 0 && cause == tolerated)) return result;
    if (cause != EINTR) throw system_error(std::string("cannot ") + action + " " + path, cause);
  }
}

class LocalFile final : public DiskFile {
 public:
  LocalFile(Descriptor file, std::string path) : file_(std::move(file)), path_(std::move(path)) {}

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
    for (int64_t done = 0; done < std::ssize(data);) {
      done += checked("write", path_, [&] {
        return ::pwrite(file_.get(), data.data() + done, data.size() - done, offset + done);
      });
    }
  }

  State state() override {
    struct stat status {};
    checked("examine", path_, [&] { return ::fstat(file_.get(), &status); });
    return {status.st_size, status.st_mtim.tv_sec * 1'000'000'000 + status.st_mtim.tv_nsec};
  }

  void resize(int64_t size) override {
    checked("resize", path_, [&] { return ::ftruncate(file_.get(), size); });
  }

  void allocate(int64_t size) override {
    if (size == 0) return;
    checked("reserve space for", path_, [&] {
      errno = ::posix_fallocate(file_.get(), 0, size);
      return errno == 0 ? 0 : -1;
    });
  }

  void sync() override {
    checked("sync", path_, [&] { return ::fdatasync(file_.get()); });
  }

 private:
  Descriptor file_;
  std::string path_;
};

class LocalDisk final : public Disk {
 public:
  std::unique_ptr<DiskFile> open(const std::string& path) override {
    Descriptor file(checked(
        "open", path, [&] { return ::open(path.c_str(), O_RDWR | O_CLOEXEC); }, ENOENT));
    return file ? std::make_unique<LocalFile>(std::move(file), path) : nullptr;
  }

  std::unique_ptr<DiskFile> create(const std::string& path) override {
    Descriptor file(checked("create", path, [&] {
      return ::open(path.c_str(), O_RDWR | O_CLOEXEC | O_CREAT | O_EXCL, 0600);
    }));
    return std::make_unique<LocalFile>(std::move(file), path);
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
    checked("sync", path, [&] { return ::fsync(directory.get()); });
  }
};

}  // namespace

Disk& local_disk() {
  static LocalDisk disk;
  return disk;
}

}  // namespace clf

// Preloaded into a daemon: springs the traps, keeps the journal, and makes up the boot id. Nothing
// is really synced, since only the journal decides what a power cut leaves.
#include "tests/faults/shim.hpp"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <cinttypes>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string>
#include <string_view>

namespace clf::faults {
namespace {

using Kind = Record::Kind;

std::array<std::atomic<bool>, 4096> watched;  // By descriptor.

Control& control() {
  static void* const shared =
      ::mmap(nullptr, sizeof(Control), PROT_READ | PROT_WRITE, MAP_SHARED, control_descriptor, 0);
  return *static_cast<Control*>(shared);
}

bool is_watched(int file) {
  return file >= 0 && file < std::ssize(watched) && watched[file];
}

bool is_stored(std::string_view path) {
  static const char* const data = std::getenv(data_variable);
  return data != nullptr && path.starts_with(data) && path.find("/clf.") == path.npos &&
         !path.ends_with("/lock");
}

struct Verdict {
  int error = 0;
  bool shorten = false;
};

Verdict pass_traps(unsigned point) {
  Verdict verdict;
  for (Trap& trap : control().traps) {
    if (trap.state == Trap::off || (trap.points & point) == 0) continue;
    int armed = Trap::armed;
    if (--trap.countdown == 0 && trap.state.compare_exchange_strong(armed, Trap::sprung)) {
      ::eventfd_write(trap_event_descriptor, 1);
    } else if (trap.state != Trap::sprung || trap.effect != Trap::Effect::keep_failing) {
      continue;
    }
    verdict.shorten |= trap.effect == Trap::Effect::shorten;
    if (trap.error != 0) verdict.error = trap.error;
    while (trap.effect == Trap::Effect::pause && trap.state == Trap::sprung)
      ::syscall(SYS_futex, &trap.state, FUTEX_WAIT, Trap::sprung, nullptr);
  }
  return verdict;
}

int fail(int error) {
  errno = error;
  return -1;
}

// Lives for one call that changes the disk.
class Recording {
 public:
  Recording() {
    for (control().recording = true; control().frozen; control().recording = true) {
      control().recording = false;
      ::usleep(100);
    }
  }
  ~Recording() { control().recording = false; }

  void add(Kind kind, int file, int64_t offset, std::string_view bytes = {}) const {
    struct stat status {};
    if (file >= 0) ::fstat(file, &status);
    Record record{kind, status.st_ino, offset, bytes.size()};
    const std::array<iovec, 2> parts{
        {{&record, sizeof record}, {const_cast<char*>(bytes.data()), bytes.size()}}};
    if (::writev(journal_descriptor, parts.data(), parts.size()) < 0) std::abort();
  }

 private:
  // Serialises the recorded calls, so that the journal has them in the order of their effects.
  static inline std::mutex mutex;  // A fiber must not leave its thread in a system call.
  std::lock_guard<std::mutex> lock_{mutex};
};

int made_up_boot_id() {
  const int file = ::memfd_create("boot_id", MFD_CLOEXEC);
  const uint64_t boot = control().boot;
  ::dprintf(file, "00000000-0000-%04" PRIx64 "-0000-000000000000\n", boot);
  ::lseek(file, 0, SEEK_SET);
  return file;
}

int open_file(const char* path, int flags, mode_t mode) {
  const auto really = [&] {
    return static_cast<int>(::syscall(SYS_openat, AT_FDCWD, path, flags, mode));
  };
  // Other threads read it to tell whether a client can share memory with the daemon.
  if (std::string_view(path) == "/proc/sys/kernel/random/boot_id" && ::gettid() == ::getpid())
    return made_up_boot_id();
  if (!is_stored(path)) return really();
  // The server then takes typical disk costs, so that it chooses alike in every run.
  if (std::string_view(path).ends_with("/calibration")) return fail(EACCES);
  const bool creates = (flags & O_CREAT) != 0 && ::access(path, F_OK) != 0;
  if (const int error = pass_traps(creates ? point::create : point::read).error) return fail(error);
  const Recording recording;
  const int file = really();
  if (file < 0) return file;
  watched.at(file) = true;
  if (creates) recording.add(Kind::create, file, 0, path);
  return file;
}

ssize_t read_at(int file, void* data, size_t size, off_t offset) {
  const Verdict verdict = is_watched(file) ? pass_traps(point::read) : Verdict();
  if (verdict.error != 0) return fail(verdict.error);
  return ::syscall(SYS_pread64, file, data, verdict.shorten ? (size + 1) / 2 : size, offset);
}

ssize_t write_at(int file, const void* data, size_t size, off_t offset) {
  if (!is_watched(file)) return ::syscall(SYS_pwrite64, file, data, size, offset);
  const Verdict verdict = pass_traps(point::write);
  if (verdict.error != 0) return fail(verdict.error);
  const Recording recording;
  const ssize_t done =
      ::syscall(SYS_pwrite64, file, data, verdict.shorten ? (size + 1) / 2 : size, offset);
  if (done > 0)
    recording.add(Kind::write, file, offset, {static_cast<const char*>(data), size_t(done)});
  return done;
}

// `really` returns 0 if it has made the change.
template <typename Really>
int change(unsigned point, Kind kind, int file, int64_t offset, std::string_view path,
           Really really) {
  if (!is_watched(file) && !is_stored(path)) return static_cast<int>(really());
  if (const int error = pass_traps(point).error) return fail(error);
  const Recording recording;
  if (really() != 0) return -1;
  recording.add(kind, file, offset, path);
  return 0;
}

int resize_file(int file, off_t size) {
  return change(point::resize, Kind::resize, file, size, "",
                [&] { return ::syscall(SYS_ftruncate, file, size); });
}

int sync_file(int file) {
  if (!is_watched(file)) return static_cast<int>(::syscall(SYS_fsync, file));
  const int error = pass_traps(point::sync).error;
  const Recording recording;
  struct stat status {};
  ::fstat(file, &status);
  if (!S_ISDIR(status.st_mode)) {
    if (!control().skip_file_syncs)
      recording.add(error != 0 ? Kind::failed_sync : Kind::sync, file, 0);
  } else if (error == 0) {
    std::array<char, 4096> path{};
    const std::string link = "/proc/self/fd/" + std::to_string(file);
    if (::readlink(link.c_str(), path.data(), path.size() - 1) < 0) std::abort();
    recording.add(Kind::sync_directory, -1, 0, path.data());
  }
  return error != 0 ? fail(error) : 0;
}

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const mode_t mode = va_arg(rest, mode_t);
  va_end(rest);
  return open_file(path, flags, mode);
}

int close(int file) {
  if (is_watched(file)) watched[file] = false;
  return static_cast<int>(::syscall(SYS_close, file));
}

ssize_t pread(int file, void* data, size_t size, off_t offset) {
  return read_at(file, data, size, offset);
}

ssize_t pwrite(int file, const void* data, size_t size, off_t offset) {
  return write_at(file, data, size, offset);
}

int ftruncate(int file, off_t size) noexcept {
  return resize_file(file, size);
}

int fsync(int file) {
  return sync_file(file);
}

// SQLite calls these.
[[gnu::alias("open")]] int open64(const char* path, int flags, ...);
[[gnu::alias("pread")]] ssize_t pread64(int file, void* data, size_t size, off_t offset);
[[gnu::alias("pwrite")]] ssize_t pwrite64(int file, const void* data, size_t size, off_t offset);
[[gnu::alias("ftruncate")]] int ftruncate64(int file, off_t size) noexcept;
[[gnu::alias("fsync")]] int fdatasync(int file);

// As on a disk that fills up, a call that fails has taken some of the space. The journal has only
// the length, so a power cut ends every reservation.
int fallocate(int file, int mode, off_t offset, off_t size) {
  const auto really = [&](off_t length) {
    return static_cast<int>(::syscall(SYS_fallocate, file, mode, offset, length));
  };
  if (!is_watched(file)) return really(size);
  const int error = pass_traps(point::allocate).error;
  const Recording recording;
  const int result = really(error != 0 ? (size + 1) / 2 : size);
  const int cause = error != 0 ? error : errno;
  struct stat status {};
  if (mode == 0 && ::fstat(file, &status) == 0) recording.add(Kind::resize, file, status.st_size);
  return error != 0 || result != 0 ? fail(cause) : 0;
}

int unlink(const char* path) noexcept {
  return change(point::name, Kind::remove, -1, 0, path,
                [&] { return ::unlinkat(AT_FDCWD, path, 0); });
}

int mkdir(const char* path, mode_t mode) noexcept {
  return change(point::name, Kind::make_directory, -1, 0, path,
                [&] { return ::mkdirat(AT_FDCWD, path, mode); });
}

int rename(const char* from, const char* to) noexcept {
  return change(point::name, Kind::rename, -1, 0, std::string(from) + '\0' + to,
                [&] { return ::renameat(AT_FDCWD, from, AT_FDCWD, to); });
}

ssize_t sendmsg(int socket, const msghdr* message, int flags) {
  pass_traps(point::send);
  return ::syscall(SYS_sendmsg, socket, message, flags);
}

}  // extern "C"
#pragma GCC visibility pop

}  // namespace clf::faults

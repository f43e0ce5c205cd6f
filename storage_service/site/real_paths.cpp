#include "storage_service/site/real_paths.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "base/error.hpp"
#include "base/file_time.hpp"
#include "base/ids.hpp"
#include "base/pending_filter.hpp"

namespace clf {
namespace {

constexpr uint64_t zfs_magic = 0x2fc12fc1;
constexpr uint64_t lustre_magic = 0x0bd00bd0;
constexpr uint64_t gpfs_magic = 0x47504653;
constexpr uint64_t ceph_magic = 0x00c36400;

int64_t nanoseconds(const statx_timestamp& time) {
  return to_nanoseconds({time.tv_sec, time.tv_nsec});
}

}  // namespace

Descriptor open_real(int directory, const std::string& name, int flags, mode_t mode) {
  return Descriptor(static_cast<int>(TEMP_FAILURE_RETRY(
      ::syscall(SYS_openat, directory, name.c_str(), flags | O_CLOEXEC | O_NOCTTY, mode))));
}

bool remove_real(const std::string& path) {
  return ::syscall(SYS_unlinkat, AT_FDCWD, path.c_str(), 0) == 0;
}

RealStatus real_status(const Descriptor& file, bool fresh) {
  static const uint64_t boot = PendingFilter::hash(boot_id());
  struct statx status {};
  struct statfs system {};
  if (::syscall(SYS_statx, file.get(), "", AT_EMPTY_PATH | (fresh ? AT_STATX_FORCE_SYNC : 0),
                STATX_BASIC_STATS, &status) != 0 ||
      ::fstatfs(file.get(), &system) != 0) {
    throw system_error("cannot examine the file", errno);
  }
  return {{boot, makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino,
           static_cast<uint32_t>(system.f_type), static_cast<int64_t>(status.stx_size),
           nanoseconds(status.stx_mtime), nanoseconds(status.stx_ctime)},
          status.stx_mode,
          status.stx_blksize};
}

std::optional<RealStatus> real_status(const std::string& path) {
  const Descriptor file = open_real(AT_FDCWD, path, O_PATH | O_NOFOLLOW);
  if (!file) return std::nullopt;
  return real_status(file, true);
}

// NFS trusts its cached names for as long as the directory's attributes seem unchanged.
void revalidate(const std::string& path) {
  for (const std::string& each : {directory_of(path), path}) {
    struct statx status {};
    ::syscall(SYS_statx, AT_FDCWD, each.c_str(), AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
              STATX_BASIC_STATS, &status);
  }
}

bool is_host_local(uint64_t file_system) {
  constexpr auto local = std::to_array<uint64_t>(
      {EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC, F2FS_SUPER_MAGIC, zfs_magic,
       TMPFS_MAGIC, RAMFS_MAGIC, OVERLAYFS_SUPER_MAGIC, SQUASHFS_MAGIC});
  return std::ranges::count(local, file_system) != 0;
}

bool is_coherent(uint64_t file_system) {
  return is_host_local(file_system) || file_system == lustre_magic || file_system == gpfs_magic ||
         file_system == ceph_magic;
}

std::string directory_of(const std::string& path) {
  return path.substr(0, std::max<size_t>(path.rfind('/'), 1));
}

std::string last_name_of(const std::string& path) {
  return path.substr(path.rfind('/') + 1);
}

std::string drain_target_of(const RealFile& file) {
  return fmt::format("{}/.clf-drain-{:016x}", file.path.substr(0, file.path.rfind('/')),
                     file.buffer);
}

}  // namespace clf

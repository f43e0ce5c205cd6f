#include "storage_service/site/real_paths.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstring>
#include <vector>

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

std::optional<RealStatus> status_of(const Descriptor& file, Detail detail) {
  static const uint64_t boot = PendingFilter::hash(boot_id());
  struct statfs system {};
  if (::fstatfs(file.get(), &system) != 0) return std::nullopt;
  const auto file_system = static_cast<uint32_t>(system.f_type);
  const bool sized = detail == Detail::size_and_times || file_system != lustre_magic;
  struct statx status {};
  if (::syscall(SYS_statx, file.get(), "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC,
                sized ? STATX_BASIC_STATS : STATX_TYPE | STATX_MODE | STATX_INO, &status) != 0) {
    return std::nullopt;
  }
  RealStatus found{
      {boot, makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino, file_system},
      status.stx_mode,
      status.stx_blksize};
  if (!sized) return found;
  found.identity.size = static_cast<int64_t>(status.stx_size);
  found.identity.modified_ns = nanoseconds(status.stx_mtime);
  found.identity.changed_ns = nanoseconds(status.stx_ctime);
  return found;
}

// The start of the attribute lustre.lov, for a file with one plain layout.
struct LustreLayout {
  static constexpr std::array<uint32_t, 2> plain_magics{0x0bd10bd0, 0x0bd30bd0};

  uint32_t magic;
  uint32_t pattern;
  std::array<uint64_t, 2> object;
  uint32_t stripe_size;
  uint16_t stripe_count;
};

std::optional<LustreLayout> lustre_layout_of(const Descriptor& file) {
  std::vector<char> attribute(XATTR_SIZE_MAX);
  LustreLayout layout{};
  if (::fgetxattr(file.get(), "lustre.lov", attribute.data(), attribute.size()) <= 0) return {};
  std::memcpy(&layout, attribute.data(), sizeof layout);
  const bool plain = std::ranges::count(LustreLayout::plain_magics, layout.magic) != 0;
  if (!plain || layout.stripe_size == 0 || layout.stripe_count == 0) return {};
  return layout;
}

}  // namespace

Descriptor open_real(int directory, const std::string& name, int flags, mode_t mode) {
  return Descriptor(static_cast<int>(TEMP_FAILURE_RETRY(
      ::syscall(SYS_openat, directory, name.c_str(), flags | O_CLOEXEC | O_NOCTTY, mode))));
}

bool remove_real(const std::string& path, int directory) {
  return ::syscall(SYS_unlinkat, directory, path.c_str(), 0) == 0;
}

bool rename_real(int from_directory, const std::string& from, int to_directory,
                 const std::string& to) {
  return ::syscall(SYS_renameat2, from_directory, from.c_str(), to_directory, to.c_str(), 0) == 0;
}

std::string link_target_of(const std::string& path) {
  std::string target(PATH_MAX, '\0');
  const long length = ::syscall(SYS_readlinkat, AT_FDCWD, path.c_str(), target.data(), PATH_MAX);
  target.resize(std::max(length, 0L));
  return target;
}

std::string with_real_directory(const std::string& name) {
  const size_t last = name.rfind('/') + 1;
  const Descriptor directory = open_real(AT_FDCWD, name.substr(0, last) + ".", O_PATH);
  if (!directory) throw system_error(name, errno);
  const std::string path = link_target_of(fmt::format("/proc/self/fd/{}", directory.get()));
  if (!path.starts_with('/'))
    throw Error(Code::unsupported, "/proc does not tell the path of its directory");
  return (path == "/" ? path : path + "/") + name.substr(last);
}

RealStatus real_status(const Descriptor& file, Detail detail) {
  if (const auto status = status_of(file, detail)) return *status;
  throw system_error("cannot examine the file", errno);
}

std::optional<RealStatus> real_status(const std::string& path, Detail detail, int flags) {
  return real_status(AT_FDCWD, path, detail, flags);
}

// An O_PATH open trusts a cached name, which may lead to a file that another host has replaced.
// NFS then answers ESTALE, and Lustre ENOENT.
std::optional<RealStatus> real_status(int directory, const std::string& name, Detail detail,
                                      int flags) {
  constexpr int most_tries = 3;
  for (int tries = 1;; ++tries) {
    const Descriptor file = open_real(directory, name, O_PATH | flags);
    if (!file) return std::nullopt;
    if (const auto status = status_of(file, detail)) return status;
    if ((errno != ESTALE && errno != ENOENT) || tries == most_tries)
      throw system_error("cannot examine " + name, errno);
    // Unlike one by descriptor, a call by name looks the name up again after ESTALE.
    struct statx ignored {};
    ::syscall(SYS_statx, directory, name.c_str(), AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &ignored);
  }
}

bool is_plain_file(const RealStatus& status) {
  const uint64_t file_system = status.identity.file_system;
  return S_ISREG(status.mode) && file_system != PROC_SUPER_MAGIC && file_system != SYSFS_MAGIC;
}

// NFS trusts its cached names for as long as the directory's attributes seem unchanged.
void revalidate(const std::string& path) {
  for (const std::string& each : {directory_of(path), path}) {
    struct statx status {};
    ::syscall(SYS_statx, AT_FDCWD, each.c_str(), AT_SYMLINK_NOFOLLOW | AT_STATX_FORCE_SYNC,
              STATX_BASIC_STATS, &status);
  }
}

void revalidate(int descriptor) {
  struct statx status {};
  ::syscall(SYS_statx, descriptor, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS,
            &status);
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

Striping striping_of(const Descriptor& file, const RealStatus& status, int32_t servers,
                     bool to_write) {
  const int64_t block = std::clamp<int64_t>(status.block_size, 1, max_stripe_unit);
  Striping striping{(default_stripe_unit + block - 1) / block * block, servers,
                    static_cast<int32_t>(status.identity.inode % servers)};
  if (status.identity.file_system != lustre_magic) return striping;
  if (const auto layout = lustre_layout_of(file)) {
    striping.unit = layout->stripe_size;
    // Lustre locks by object, and each object has one writer if the factor divides their number.
    while (to_write && layout->stripe_count % striping.factor != 0) --striping.factor;
  }
  return striping;
}

int32_t lustre_objects_of(const Descriptor& file, uint64_t file_system) {
  const auto layout = file_system == lustre_magic ? lustre_layout_of(file) : std::nullopt;
  return layout ? layout->stripe_count : 0;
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

// Examines the site's file system. These calls go straight to the kernel, past the preload's
// wrappers, and so see placeholders and drain targets as they are.
#pragma once

#include <fcntl.h>
#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

#include "base/descriptor.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

// As openat. After a failure the result is empty, and errno tells the cause.
Descriptor open_real(int directory, const std::string& name, int flags, mode_t mode = 0);
// False after a failure.
bool remove_real(const std::string& path, int directory = AT_FDCWD);
bool rename_real(int from_directory, const std::string& from, int to_directory,
                 const std::string& to);
// Empty if it is no symbolic link.
std::string link_target_of(const std::string& path);
// The absolute path, with no link among its directories. Throws if one of those is missing.
std::string with_real_directory(const std::string& name);

struct RealStatus {
  RealIdentity identity;
  mode_t mode = 0;
  int64_t block_size = 0;
};
// To tell a size or a time, Lustre takes a read lock on each of the file's objects, which their
// writers must then revoke. So with `kind` these may be 0.
enum class Detail : uint8_t { kind, size_and_times };
// Of an open file, which may be an O_PATH one. It goes past the host's attribute cache.
RealStatus real_status(const Descriptor& file, Detail detail);
// `flags` is O_NOFOLLOW or 0. After a failure the result is empty, and errno tells the cause.
std::optional<RealStatus> real_status(const std::string& path, Detail detail,
                                      int flags = O_NOFOLLOW);
// The same for a name in an open directory.
std::optional<RealStatus> real_status(int directory, const std::string& name, Detail detail,
                                      int flags = O_NOFOLLOW);

// Whether it is a regular file that ends at its size, unlike those of /proc and /sys.
bool is_plain_file(const RealStatus& status);

// Makes this host forget what it has cached of the name and the attributes. It does not fail.
void revalidate(const std::string& path);
void revalidate(int descriptor);

// Whether no other host can have the same files.
bool is_host_local(uint64_t file_system);
// Whether all hosts see a write at once. Any other is taken to be only close-to-open consistent.
bool is_coherent(uint64_t file_system);

// How `servers` servers share the file, so that no two write to one of its blocks. With
// `to_write`, also so that no two take turns at one lock of its file system.
Striping striping_of(const Descriptor& file, const RealStatus& status, int32_t servers,
                     bool to_write);

// The number of objects that Lustre locks the file by. 0 on other file systems, and for a composite
// layout.
int32_t lustre_objects_of(const Descriptor& file, uint64_t file_system);

// Both take an absolute path.
std::string directory_of(const std::string& path);
std::string last_name_of(const std::string& path);

// The hidden file that a buffered file is drained to.
std::string drain_target_of(const RealFile& file);

}  // namespace clf

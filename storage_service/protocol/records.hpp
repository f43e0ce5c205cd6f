// What the service tells its clients about files and daemons. These records cross the wire.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "base/bytes.hpp"
#include "falls_core/falls.hpp"
#include "storage_service/protocol/codec.hpp"

namespace clf {

inline constexpr int64_t max_file_size = int64_t{1} << 61;
inline constexpr int64_t default_stripe_unit = int64_t{1} << 20;
inline constexpr int64_t max_stripe_unit = int64_t{1} << 40;

// How much of a subfile a server works on at once. The default fits a core's level 2 cache.
inline constexpr int64_t min_window_size = int64_t{4} << 10;
inline constexpr int64_t default_window_size = int64_t{512} << 10;
inline constexpr int64_t max_window_size = int64_t{16} << 20;

// Block x of every file belongs to cache manager x mod their number.
inline constexpr int64_t cache_block_size = int64_t{64} << 10;

// `factor` subfiles take `unit` bytes each in turn. Subfile i is on server (first + i) mod servers.
// In a request the initial values below leave the choice to the service, a factor above the number
// of servers is lowered to it, and a first server that does not exist is an error.
struct Striping {
  int64_t unit = 0;
  int32_t factor = 0;
  int32_t first = -1;
};

inline int32_t server_of(const Striping& striping, int64_t subfile, int64_t servers) {
  return static_cast<int32_t>((striping.first + subfile) % servers);
}

inline constexpr int64_t max_subfiles = 16'384;
inline constexpr size_t max_layout_text = size_t{64} << 10;
// The memory that a partition's subfiles may take when decoded. Two fit in one message.
inline constexpr int64_t max_partition_size = int64_t{120} << 20;

// A layout other than striping, if it has subfiles. Of the Striping only `first` then applies.
struct Partition {
  std::string description;
  std::vector<FallsSet> subfiles;  // Ascending file offsets. Together they have each byte once.
};

int64_t decoded_size(const std::vector<FallsSet>& subfiles);

struct Layout {
  Striping striping;
  Partition partition;
};

// The size that a program has given to a file that it has not written yet.
struct UnwrittenSize {
  int64_t bytes = 0;
  int64_t reserved = 0;  // This many bytes at its start are preallocated.
};

// Whether a server moves pieces that lie close together in one disk call, with the gaps.
enum class Sieving : uint8_t { automatic, enable, disable };

// Of a file, a directory or a symbolic link. Times count from 1970.
struct Attributes {
  uint64_t id = 0;
  bool directory = false;
  uint32_t mode = 0;  // Permission bits. They are kept, but access is by the key alone.
  // A file's size, stored bytes and time of the last write are known to the I/O servers, so only
  // stat() fills them in.
  int64_t size = 0;
  int64_t modified_ns = 0;
  Striping striping;        // `factor` is the number of subfiles, whatever the layout.
  std::string layout;       // Partition::description; empty for striping.
  int64_t accessed_ns = 0;  // As last set: reading does not change it.
  int64_t stored_bytes = 0;
  std::string link_target;  // Empty unless it is a link.

  bool is_link() const { return !link_target.empty(); }
  bool is_file() const { return !directory && !is_link(); }
};
auto fields(Is<Attributes> auto& r) {
  return std::tie(r.id, r.directory, r.mode, r.modified_ns, r.striping, r.layout, r.accessed_ns,
                  r.link_target);
}

// Whether a symbolic link in the last place of a path is followed. Earlier ones always are.
enum class Follow : uint8_t { no, yes };

struct AttributeChange {
  std::optional<uint32_t> mode;
  std::optional<int64_t> accessed_ns;
  std::optional<int64_t> modified_ns;
};

// Those of a file's subfiles that may be *in use*, ascending, or nothing for all of them. A subfile
// comes into being when it is first changed, and then stays. Until then it reads as empty.
using UsedSubfiles = std::optional<std::vector<uint32_t>>;

struct DirectoryEntry {
  std::string name;
  Attributes attributes;
  UsedSubfiles used;  // Only where the request says so.
};

struct ServerAddress {
  int32_t index = 0;
  std::string address;       // Empty while the server is out of touch with the manager.
  uint64_t incarnation = 0;  // Differs each time the server starts.
  bool cache = false;        // It is a cache manager, not an I/O server.
  uint64_t boot = 0;  // Changes when its host reboots, which loses what was not synced there.
};

struct ServerSpace {
  int32_t index = 0;
  int64_t total = 0;
  int64_t available = 0;
  uint64_t device = 0;  // The same for servers that share a file system.
  std::string error;    // Why the server did not answer; empty if it did.
};
auto fields(Is<ServerSpace> auto& r) {
  return std::tie(r.total, r.available, r.device);
}

// Where a file's bytes live.
enum class Backing : uint8_t {
  none,      // In the servers' stores, under a name in the catalog.
  direct,    // In a *real file*: one of the site's file system, at the path that the program gave.
  buffered,  // In the servers' buffers, until they are drained to the real file.
};

// A real file, as one host sees it.
struct RealIdentity {
  uint64_t boot = 0;  // Of that host.
  uint64_t device = 0;
  uint64_t inode = 0;
  uint64_t file_system = 0;  // Its type, as statfs tells it.
  int64_t size = 0;
  int64_t modified_ns = 0;
  int64_t changed_ns = 0;
};
auto fields(Is<RealIdentity> auto& r) {
  return std::tie(r.boot, r.device, r.inode, r.file_system, r.size, r.modified_ns, r.changed_ns);
}

// What the I/O servers need to serve their stripes of a real file.
struct RealFile {
  std::string path;  // Absolute, and free of links.
  RealIdentity identity;
  Striping striping;
  bool writable = false;
  // A buffered file's id, or else 0. Until it is drained, `path` is an empty *placeholder*, and
  // `identity` is that of the *drain target*, a hidden file beside it.
  uint64_t buffer = 0;
};

// All that is needed to reach a file's data. One rank gets it and can hand it to the others.
struct Ticket {
  std::string path;
  Attributes attributes;
  std::vector<ServerAddress> servers;  // One for each subfile.
  bool created = false;
  std::vector<FallsSet> subfiles;  // Empty unless the layout is a partition.
  uint64_t manager_boot = 0;       // As ServerAddress::boot.
  // The manager counts the file as open until the last copy of `holding` goes, or the process
  // does. It is not encoded, so the rank that opened the file must keep it.
  uint64_t hold = 0;
  std::shared_ptr<void> holding;
  // For a mount: the file is open under another one too, and someone may write to it.
  bool beside_other_mount = false;
  // Unset for a file in the catalog. If it is set, the id in `attributes` stands for this one open.
  std::optional<RealFile> real;
  UsedSubfiles used;  // When the ticket was made.

  Backing backing() const {
    return !real ? Backing::none : real->buffer == 0 ? Backing::direct : Backing::buffered;
  }
  // The path as the user would write it.
  std::string shown() const { return real ? path : "clf:" + path; }
};
auto fields(Is<Ticket> auto& r) {
  return std::tie(r.path, r.attributes, r.servers, r.created, r.subfiles, r.manager_boot, r.hold,
                  r.beside_other_mount, r.real, r.used);
}

Bytes encode_ticket(const Ticket& ticket);
Ticket decode_ticket(ByteSpan bytes);

struct OpenOptions {
  bool create = false;
  bool exclusive = false;     // With `create`: the file must not exist.
  bool make_parents = false;  // With `create`: also make missing directories.
  uint32_t mode = 0644;       // These three apply to a file that is created.
  Striping striping;
  Partition partition;
  bool read_only = false;
  bool keep_if_deleted = false;  // The data outlasts the name while the ticket is held.
};
auto fields(Is<OpenOptions> auto& r) {
  return std::tie(r.create, r.exclusive, r.make_parents, r.mode, r.striping, r.partition,
                  r.read_only, r.keep_if_deleted);
}

struct Counter {
  std::string name;
  int64_t value = 0;
};

struct DaemonStatus {
  std::string role;   // "metadata", "io" or "cache".
  int32_t index = 0;  // Within the role.
  int64_t pid = 0;
  std::string address;
  std::vector<Counter> counters;
  std::string error;  // Why the daemon did not answer; empty if it did.
};
auto fields(Is<DaemonStatus> auto& r) {
  return std::tie(r.role, r.index, r.pid, r.address, r.counters);
}

}  // namespace clf

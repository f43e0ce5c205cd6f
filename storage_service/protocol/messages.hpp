// The requests that daemons serve, each with its reply. A connection's replies keep the order of
// its requests. Any change here needs a new protocol version in the handshake.
//
// A request is its Kind and its fields. A reply is 0 and its fields, or a Code and a message.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "falls_core/intersect.hpp"
#include "storage_service/protocol/codec.hpp"
#include "storage_service/protocol/projection.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

enum class Kind : uint8_t {
  status = 1,

  open = 16,
  look_up,
  remove,
  rename,
  make_directory,
  list,
  sync_names,
  join,
  list_servers,
  release,
  replace_unwritten,
  begin_relayout,
  end_relayout,

  create_subfile = 48,
  remove_subfile,
  stat_subfile,
  resize_subfile,
  allocate_subfile,
  sync_subfile,
  lock,
  unlock,
  access,
  lock_intervals,
  advance_pointer,
  drop_pointer,

  attach = 80,
  cache_load,
  keep_block,
  take_block,
};

struct Done {};

// Gives a request its kind and its reply.
template <Kind request_kind, typename ReplyType = Done>
struct Asks {
  static constexpr Kind kind = request_kind;
  using Reply = ReplyType;
};

auto fields(Is<Range> auto& r) {
  return std::tie(r.lower, r.upper);
}
auto fields(Is<Striping> auto& r) {
  return std::tie(r.unit, r.factor, r.first);
}
auto fields(Is<Attributes> auto& r) {
  return std::tie(r.id, r.directory, r.mode, r.modified_ns, r.striping, r.layout);
}
auto fields(Is<Partition> auto& r) {
  return std::tie(r.description, r.subfiles);
}
auto fields(Is<Layout> auto& r) {
  return std::tie(r.striping, r.partition);
}
auto fields(Is<DirectoryEntry> auto& r) {
  return std::tie(r.name, r.attributes);
}
auto fields(Is<ServerAddress> auto& r) {
  return std::tie(r.index, r.address, r.incarnation, r.cache);
}
auto fields(Is<Ticket> auto& r) {
  return std::tie(r.path, r.attributes, r.servers, r.created, r.subfiles, r.hold);
}
auto fields(Is<OpenOptions> auto& r) {
  return std::tie(r.create, r.exclusive, r.make_parents, r.mode, r.striping, r.partition,
                  r.read_only);
}
auto fields(Is<Counter> auto& r) {
  return std::tie(r.name, r.value);
}
auto fields(Is<DaemonStatus> auto& r) {
  return std::tie(r.role, r.index, r.pid, r.address, r.counters);
}
auto fields(Is<SubfileProjection> auto& r) {
  return std::tie(r.bytes, r.subfile);
}

// To any daemon.

struct StatusRequest : Asks<Kind::status, DaemonStatus> {};

// To the metadata manager.

struct OpenRequest : Asks<Kind::open, Ticket> {
  std::string path;
  OpenOptions options;
};
auto fields(Is<OpenRequest> auto& r) {
  return std::tie(r.path, r.options);
}

// Of a file or a directory.
struct LookUpRequest : Asks<Kind::look_up, Ticket> {
  std::string path;
};
auto fields(Is<LookUpRequest> auto& r) {
  return std::tie(r.path);
}

struct RemoveRequest : Asks<Kind::remove> {
  std::string path;
  bool directory = false;
};
auto fields(Is<RemoveRequest> auto& r) {
  return std::tie(r.path, r.directory);
}

struct RenameRequest : Asks<Kind::rename> {
  std::string from;
  std::string to;
};
auto fields(Is<RenameRequest> auto& r) {
  return std::tie(r.from, r.to);
}

struct MakeDirectoryRequest : Asks<Kind::make_directory> {
  std::string path;
  uint32_t mode = 0;
  bool parents = false;
};
auto fields(Is<MakeDirectoryRequest> auto& r) {
  return std::tie(r.path, r.mode, r.parents);
}

// The entries whose names follow `after`. Fewer than a page of them means that there are no more.
struct ListRequest : Asks<Kind::list, std::vector<DirectoryEntry>> {
  static constexpr size_t page = 1024;
  std::string path;
  std::string after;
};
auto fields(Is<ListRequest> auto& r) {
  return std::tie(r.path, r.after);
}

struct SyncNamesRequest : Asks<Kind::sync_names> {};

// From an I/O server or a cache manager that has started.
struct JoinRequest : Asks<Kind::join> {
  ServerAddress server;
};
auto fields(Is<JoinRequest> auto& r) {
  return std::tie(r.server);
}

// The I/O servers, then the cache managers.
struct ListServersRequest : Asks<Kind::list_servers, std::vector<ServerAddress>> {};

// Ends an open for writing.
struct ReleaseRequest : Asks<Kind::release> {
  uint64_t hold = 0;
};
auto fields(Is<ReleaseRequest> auto& r) {
  return std::tie(r.hold);
}

// Swaps the file that `hold` created for an empty one with another layout.
struct ReplaceUnwrittenRequest : Asks<Kind::replace_unwritten, Ticket> {
  uint64_t hold = 0;
  Layout layout;
};
auto fields(Is<ReplaceUnwrittenRequest> auto& r) {
  return std::tie(r.hold, r.layout);
}

struct RelayoutTickets {
  Ticket from;
  Ticket to;  // An empty file without a name.
};
auto fields(Is<RelayoutTickets> auto& r) {
  return std::tie(r.from, r.to);
}

// The relayout belongs to the connection, and is given up if that ends.
struct BeginRelayoutRequest : Asks<Kind::begin_relayout, RelayoutTickets> {
  std::string path;
  Layout layout;
};
auto fields(Is<BeginRelayoutRequest> auto& r) {
  return std::tie(r.path, r.layout);
}

struct EndRelayoutRequest : Asks<Kind::end_relayout> {
  bool switch_over = false;
};
auto fields(Is<EndRelayoutRequest> auto& r) {
  return std::tie(r.switch_over);
}

// To an I/O server. Offsets are subfile offsets unless said otherwise.

struct SubfileId {
  uint64_t file = 0;
  uint32_t index = 0;

  bool operator<(const SubfileId& other) const {
    return std::tie(file, index) < std::tie(other.file, other.index);
  }
};
auto fields(Is<SubfileId> auto& r) {
  return std::tie(r.file, r.index);
}

struct SubfileState {
  int64_t size = 0;
  int64_t modified_ns = 0;
  uint64_t version = 0;  // Changes with every write that is not a cache manager's.
};
auto fields(Is<SubfileState> auto& r) {
  return std::tie(r.size, r.modified_ns, r.version);
}

// A request that names a subfile and perhaps one more thing.
template <Kind request_kind, typename Argument = Done, typename ReplyType = Done>
struct SubfileRequest : Asks<request_kind, ReplyType> {
  SubfileId subfile;
  Argument argument{};

  friend auto fields(Is<SubfileRequest> auto& r) { return std::tie(r.subfile, r.argument); }
};

// Holds off the writes of all but `owner`, until an UnlockRequest or the end of the connection.
struct Claim {
  uint64_t owner = 0;
  Range range;
};
auto fields(Is<Claim> auto& r) {
  return std::tie(r.owner, r.range);
}

// Atomic mode. Binds only those who make such claims, until an UnlockRequest or the end of the
// connection.
struct IntervalClaim {
  static constexpr int64_t max_weight = 256;
  bool exclusive = false;
  FallsSet bytes;  // File offsets, ascending.
};
auto fields(Is<IntervalClaim> auto& r) {
  return std::tie(r.exclusive, r.bytes);
}

// Moves a group's shared file pointer. The first step of an epoch finds the pointer at `start`.
struct PointerStep {
  uint64_t group = 0;
  uint64_t incarnation = 0;  // Of the server that has kept the pointer so far.
  int64_t epoch = 0;
  int64_t start = 0;
  int64_t distance = 0;
};
auto fields(Is<PointerStep> auto& r) {
  return std::tie(r.group, r.incarnation, r.epoch, r.start, r.distance);
}

using CreateSubfileRequest = SubfileRequest<Kind::create_subfile>;
using RemoveSubfileRequest = SubfileRequest<Kind::remove_subfile>;
// The argument is 0, or stands for the cache managers that the version is wanted for.
using StatSubfileRequest = SubfileRequest<Kind::stat_subfile, uint64_t, SubfileState>;
using ResizeSubfileRequest = SubfileRequest<Kind::resize_subfile, int64_t>;
using AllocateSubfileRequest = SubfileRequest<Kind::allocate_subfile, int64_t>;
// The argument is the incarnation of the server that took the client's writes.
using SyncSubfileRequest = SubfileRequest<Kind::sync_subfile, uint64_t>;
// The reply is whether the lock is granted. If not, the claim keeps its place and the client asks
// again, so that a long queue is not taken for a silent server.
using LockRequest = SubfileRequest<Kind::lock, Claim, bool>;
using LockIntervalsRequest = SubfileRequest<Kind::lock_intervals, IntervalClaim, bool>;
struct UnlockRequest : Asks<Kind::unlock> {};
using AdvancePointerRequest = SubfileRequest<Kind::advance_pointer, PointerStep, int64_t>;
// The argument is the group.
using DropPointerRequest = SubfileRequest<Kind::drop_pointer, uint64_t>;

// Where a chunk stands in a collective, so that the server knows whom a window must wait for.
struct Membership {
  uint64_t collective = 0;
  int32_t rank = 0;
  int32_t members = 0;  // The ranks that access this subfile.
  int64_t window_size = 0;
  int64_t next = 0;  // Where this rank's next chunk starts; `end` after its last.
  int64_t end = 0;   // All of this rank's chunks lie before it.
};
auto fields(Is<Membership> auto& r) {
  return std::tie(r.collective, r.rank, r.members, r.window_size, r.next, r.end);
}

// A server keeps this many projections for a connection. The client says which to forget.
inline constexpr size_t max_cached_projections = 64;

// One chunk of a read or write: the `length` bytes of a projection that lie in `range`, packed in
// the staging area. The reply is the number of bytes moved, which only a read makes smaller.
struct AccessRequest : Asks<Kind::access, int64_t> {
  SubfileId subfile;
  uint64_t owner = 0;  // See Claim.
  bool write = false;
  bool pad = false;  // A read gives zeros past the end of the subfile, instead of stopping there.
  Range range;
  int64_t length = 0;
  int64_t staging_offset = 0;
  uint64_t projection = 0;                       // 0: every byte of the range.
  std::optional<SubfileProjection> description;  // With the first use of `projection`.
  std::vector<uint64_t> forget;
  std::optional<Membership> membership;
  Sieving sieving = Sieving::automatic;
  // From or to a cache manager: the write is refused unless the subfile still has this version.
  std::optional<uint64_t> version;
};
auto fields(Is<AccessRequest> auto& r) {
  return std::tie(r.subfile, r.owner, r.write, r.pad, r.range, r.length, r.staging_offset,
                  r.projection, r.description, r.forget, r.membership, r.sieving, r.version);
}

// To a cache manager, which also serves AccessRequests: manager i as if it had subfile i of a file
// that is striped in blocks.

// Before each collective. Blocks that were cached under other versions are forgotten.
struct AttachRequest : Asks<Kind::attach> {
  Ticket ticket;
  std::vector<uint64_t> versions;
  std::vector<ServerAddress> managers;
  uint64_t digest = 0;  // Of the versions. Writes to the manager carry it as theirs.
};
auto fields(Is<AttachRequest> auto& r) {
  return std::tie(r.ticket, r.versions, r.managers, r.digest);
}

struct CacheLoad {
  int64_t free_blocks = 0;
  int64_t oldest_age_ms = 0;
};
auto fields(Is<CacheLoad> auto& r) {
  return std::tie(r.free_blocks, r.oldest_age_ms);
}

struct KeptBlock {
  bool kept = false;
  CacheLoad load;
};
auto fields(Is<KeptBlock> auto& r) {
  return std::tie(r.kept, r.load);
}

struct TakenBlock {
  std::string bytes;
  CacheLoad load;
};
auto fields(Is<TakenBlock> auto& r) {
  return std::tie(r.bytes, r.load);
}

struct CacheLoadRequest : Asks<Kind::cache_load, CacheLoad> {};

// From a peer that evicts a block. Only `token` finds it again.
struct KeepBlockRequest : Asks<Kind::keep_block, KeptBlock> {
  uint64_t token = 0;
  int64_t age_ms = 0;
  std::string bytes;
};
auto fields(Is<KeepBlockRequest> auto& r) {
  return std::tie(r.token, r.age_ms, r.bytes);
}

struct TakeBlockRequest : Asks<Kind::take_block, TakenBlock> {
  uint64_t token = 0;
  bool wanted = false;  // Otherwise it is only dropped.
};
auto fields(Is<TakeBlockRequest> auto& r) {
  return std::tie(r.token, r.wanted);
}

template <typename Request>
Bytes encode_request(const Request& request) {
  ByteWriter writer;
  writer.put_unsigned(static_cast<uint64_t>(Request::kind));
  put(writer, request);
  return writer.take();
}

template <typename Reply>
Bytes encode_reply(const Reply& reply) {
  ByteWriter writer;
  writer.put_unsigned(0);
  put(writer, reply);
  return writer.take();
}

Bytes encode_failure(const Error& error);

// Throws the daemon's error if the reply is one.
template <typename Reply>
Reply decode_reply(ByteSpan message) {
  ByteReader reader(message);
  if (const auto code = get<uint8_t>(reader); code != 0) {
    throw Error(static_cast<Code>(code), reader.get_string());
  }
  return get_rest<Reply>(reader);
}

}  // namespace clf

// The requests that an I/O server serves. Offsets are subfile offsets unless said otherwise.
#pragma once

#include "storage_service/protocol/messages.hpp"
#include "storage_service/protocol/projection.hpp"

#include <compare>

namespace clf {

struct SubfileId {
  uint64_t file = 0;
  uint32_t index = 0;

  auto operator<=>(const SubfileId&) const = default;
};

struct SubfileState {
  int64_t size = 0;
  int64_t modified_ns = 0;
  uint64_t version = 0;  // Changes with every write that is not a cache manager's.
  int64_t stored_bytes = 0;
  bool postdated = false;    // The time was set to one in the future, and no write has followed.
  bool in_use = false;       // If not, it has no time.
  uint64_t truncations = 0;  // Since its server last opened it.
};

// A request that names a subfile and perhaps one more thing.
template <Kind request_kind, typename Argument = Done, typename ReplyType = Done>
struct SubfileRequest : RequestBase<request_kind, ReplyType> {
  SubfileId subfile;
  Argument argument{};
};

// A range lock that blocks all writes but `owner`'s, until an UnlockRequest or the connection ends.
struct Claim {
  uint64_t owner = 0;
  Range range;
  // It is refused instead of waiting long, so the client may claim its subfiles in any order.
  bool tentative = false;
};

// An advisory lock for atomic mode: it blocks only other IntervalClaims, and lasts until an
// UnlockRequest or the end of the connection.
struct IntervalClaim {
  static constexpr int64_t max_weight = 256;
  bool exclusive = false;
  FallsSet bytes;  // File offsets, ascending.
};

// Moves a group's shared file pointer. The first step of an epoch finds the pointer at `start`.
struct PointerStep {
  uint64_t group = 0;
  uint64_t caller = 0;
  uint64_t number =
      0;  // Counts the caller's steps. A repeat gets the old reply, and moves nothing.
  int64_t epoch = 0;
  int64_t start = 0;
  int64_t distance = 0;
};

using RemoveSubfileRequest = SubfileRequest<Kind::remove_subfile>;
// The argument is 0, or a digest of the cache managers that are to cache the subfile.
using StatSubfileRequest = SubfileRequest<Kind::stat_subfile, uint64_t, SubfileState>;
// The reply has nothing for a subfile that cannot be examined.
struct StatSubfilesRequest
    : RequestBase<Kind::stat_subfiles, std::vector<std::optional<SubfileState>>> {
  static constexpr size_t max_size = 1024;
  std::vector<SubfileId> subfiles;
};
// The argument is the new size. A longer subfile stays as it is.
using ExtendSubfileRequest = SubfileRequest<Kind::extend_subfile, int64_t>;
// Reserves space, but leaves the size. What lies past the end is provisional: an extension keeps
// it, and a trim or a reservation that fails gives it back.
using AllocateSubfileRequest = SubfileRequest<Kind::allocate_subfile, int64_t>;
using TrimSubfileRequest = SubfileRequest<Kind::trim_subfile>;
using SyncSubfileRequest = SubfileRequest<Kind::sync_subfile>;
// Sets the time of the last write, if the subfile is in use. The reply is the state after that.
using SetModifiedRequest = SubfileRequest<Kind::set_modified, int64_t, SubfileState>;
// The reply lists, in ascending order, the parts of the argument that are not holes.
using StoredRangesRequest = SubfileRequest<Kind::stored_ranges, Range, std::vector<Range>>;
struct SpaceRequest : RequestBase<Kind::space, ServerSpace> {};
// The reply is whether the lock is granted. If not, an IntervalClaim keeps its place and the client
// asks again, so that a long queue is not taken for a silent server.
using LockRequest = SubfileRequest<Kind::lock, Claim, bool>;
using LockIntervalsRequest = SubfileRequest<Kind::lock_intervals, IntervalClaim, bool>;
struct UnlockRequest : RequestBase<Kind::unlock> {};
using AdvancePointerRequest = SubfileRequest<Kind::advance_pointer, PointerStep, int64_t>;
// The argument is the group.
using DropPointerRequest = SubfileRequest<Kind::drop_pointer, uint64_t>;

// One subfile's part in a truncation.
struct SubfileTruncation {
  SubfileId subfile;
  int32_t server = 0;
  int64_t size = 0;
};

// From the metadata manager, which has locked the subfile; metadata/truncations.hpp has the steps.
// The argument is the new size.
using PrepareTruncationRequest = SubfileRequest<Kind::prepare_truncation, int64_t>;
struct CommitTruncationRequest : RequestBase<Kind::commit_truncation> {};
struct EndTruncationRequest : RequestBase<Kind::end_truncation> {};  // It also unlocks.

struct StoredSubfile {
  SubfileId subfile;
  bool lost_writes = false;  // A sync has failed.
  bool unfinished_truncation = false;
};

// Lists the subfiles that follow `after`, in order. A reply shorter than `page` is the last.
struct ListSubfilesRequest : RequestBase<Kind::list_subfiles, std::vector<StoredSubfile>> {
  static constexpr size_t page = 32'768;
  SubfileId after;
};

// Where a chunk stands in a collective, so that the server knows whom a window must wait for.
struct Membership {
  // As `members`, marks an independent access, which merges with any others that are under way.
  static constexpr int32_t opportunistic = 0;

  uint64_t collective = 0;
  int32_t rank = 0;
  int32_t members = 0;  // The ranks that access this subfile.
  int64_t window_size = 0;
  int64_t next = 0;  // Where this rank's next chunk starts; `end` after its last.
  int64_t end = 0;   // All of this rank's chunks lie before it.
};

// A connection may name this many projections at a time. The client says which to forget.
inline constexpr size_t max_cached_projections = 64;
inline constexpr int64_t max_chunk_size = int64_t{2} << 20;

// One chunk of a read or write: the `length` bytes of a projection that lie in `range`, packed as
// the payload of the request or its reply. The reply is the number of bytes moved, which only a
// read makes smaller.
struct AccessRequest : RequestBase<Kind::access, int64_t> {
  // As `projection`, says that `description` serves this request alone.
  static constexpr uint64_t single_use = UINT64_MAX;
  // The reply if the server had no room to keep the projection, and so has moved nothing.
  static constexpr int64_t not_kept = -1;

  SubfileId subfile;
  uint64_t owner = 0;  // A write passes the Claims of this owner.
  bool write = false;
  bool pad = false;  // A read gives zeros past the end of the subfile, instead of stopping there.
  Range range;
  int64_t length = 0;
  uint64_t projection = 0;                       // 0: every byte of the range.
  std::optional<SubfileProjection> description;  // With the first use of `projection`.
  std::vector<uint64_t> forget;
  std::optional<Membership> membership;
  Sieving sieving = Sieving::automatic;
  // From or to a cache manager: the write is refused unless the subfile still has this version.
  std::optional<uint64_t> version;
};
auto fields(Is<AccessRequest> auto& r) {
  return std::tie(r.subfile, r.owner, r.write, r.pad, r.range, r.length, r.projection,
                  r.description, r.forget, r.membership, r.sieving, r.version);
}

}  // namespace clf

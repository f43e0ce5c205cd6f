// The requests that the metadata manager serves.
#pragma once

#include <chrono>

#include "storage_service/protocol/subfile_requests.hpp"

namespace clf {

// Lets a change be sent again when its reply was lost: the manager keeps a receipt for each that it
// has made, and does not make it twice.
struct Attempt {
  uint64_t change = 0;            // The same for all attempts, and never for two changes.
  std::optional<int64_t> age_ms;  // Since the first attempt, if this is a later one.
};

// The reply to a change of names or attributes, which lasts only as long as this boot unless it is
// synced.
struct Changed {
  uint64_t manager_boot = 0;
};

// The random id of a client that caches files, and so watches for changes to those that it holds.
enum class MountId : uint64_t { none };

struct OpenRequest : RequestBase<Kind::open, Ticket> {
  std::string path;
  OpenOptions options;
  Attempt attempt;
  MountId mount = MountId::none;
};

// Looks up a file, a directory or a link.
struct LookUpRequest : RequestBase<Kind::look_up, Ticket> {
  std::string path;
  Follow follow = Follow::yes;
  uint64_t directory = 0;  // Unless 0, the id of the directory that the last name must be in.
};

struct RemoveRequest : RequestBase<Kind::remove, Changed> {
  std::string path;
  bool directory = false;
  Attempt attempt;
  std::optional<uint64_t> only;  // The id that the name must still have.
  MountId mount = MountId::none;
};

struct RenameRequest : RequestBase<Kind::rename, Changed> {
  std::string from;
  std::string to;
  bool replace = true;
  Attempt attempt;
  MountId mount = MountId::none;
};

struct MakeDirectoryRequest : RequestBase<Kind::make_directory, Changed> {
  std::string path;
  uint32_t mode = 0;
  bool parents = false;
  Attempt attempt;
};

struct MakeLinkRequest : RequestBase<Kind::make_link, Changed> {
  std::string path;
  std::string target;
  Attempt attempt;
};

// Changes attributes. Once a file has subfiles, they have its time, which the client sets.
struct ChangeRequest : RequestBase<Kind::change, Ticket> {
  std::string path;
  AttributeChange change;
  Follow follow = Follow::yes;
  Attempt attempt;
  std::optional<uint64_t> only;  // The id that the name must still have.
  MountId mount = MountId::none;
};

// Makes a file shorter, at all of its servers or at none.
struct TruncateRequest : RequestBase<Kind::truncate> {
  std::vector<SubfileTruncation> truncations;  // One for each subfile, in order.
  Attempt attempt;
  // The subfile with the last byte that stays. It takes part even if it is not in use.
  std::optional<uint32_t> last;
};

// Counts the entries of one reply. A page that is not full is the last.
class PageMeasure {
 public:
  // What a page takes at most, as entries and as their encoding.
  static constexpr int64_t max_memory = int64_t{4} << 20;

  PageMeasure() = default;
  explicit PageMeasure(const std::vector<DirectoryEntry>& page) {
    for (const DirectoryEntry& entry : page) add(entry);
  }

  void add(const DirectoryEntry& entry) {
    ++entries_;
    text_ +=
        entry.name.size() + entry.attributes.layout.size() + entry.attributes.link_target.size();
    if (entry.used) text_ += entry.used->size() * sizeof(uint32_t);
  }
  bool full() const { return entries_ >= 1024 || text_ >= size_t{512} << 10; }

 private:
  size_t entries_ = 0;
  size_t text_ = 0;
};

// How long a mount may answer look-ups from a listing, counted from before its request.
inline constexpr std::chrono::seconds listing_lease{1};

// A page of the entries whose names follow `after`.
struct ListRequest : RequestBase<Kind::list, std::vector<DirectoryEntry>> {
  std::string path;
  std::string after;
  bool with_usage = false;         // Fills in DirectoryEntry::used.
  MountId lessee = MountId::none;  // Takes a lease; see metadata/listing_leases.hpp.
};

struct FileUsage {
  UsedSubfiles used;
  int64_t modified_ns = 0;  // The file's time while no subfile is in use.
  uint64_t manager_boot = 0;
};

// Throws Code::stale if the file has lost its name and nobody keeps it.
struct FileUsageRequest : RequestBase<Kind::file_usage, FileUsage> {
  uint64_t file = 0;
};

// Waits until the servers have freed the space of the files that are deleted so far, except for
// servers that are silent. The reply is whether any space was freed lately.
struct AwaitReclaimRequest : RequestBase<Kind::await_reclaim, bool> {};

// Makes the name space durable, and announces `file`. Fails if the manager's host has rebooted
// since `manager_boot`, unless `path` still names `file` and the client has not `edited` anything.
struct SyncNamesRequest : RequestBase<Kind::sync_names> {
  uint64_t manager_boot = 0;  // 0 if the client has changed nothing.
  uint64_t file = 0;          // 0 if the sync is not for one file.
  std::string path;
  bool edited = false;  // A rename or a change of attributes under that boot is not synced yet.
  MountId mount = MountId::none;
};

// As the size in a truncation that the manager asks for, this removes the subfile.
inline constexpr int64_t removal_size = -1;

struct PendingTruncation {
  uint64_t change = 0;
  SubfileTruncation part;
};

struct Admission {
  std::vector<PendingTruncation> truncations;
  bool wants_report = false;  // See ReportSubfilesRequest.
};

// From an I/O server, before it joins and whenever a truncation has left it in doubt. Refused if
// its directory is not the one that the catalog knows.
struct AdmitRequest : RequestBase<Kind::admit, Admission> {
  int32_t server = 0;
  uint64_t store = 0;  // The random id that its data directory got when it was new.
  bool has_subfiles = false;
};

struct TruncationsDoneRequest : RequestBase<Kind::truncations_done> {
  std::vector<PendingTruncation> truncations;
};

// The next four come from I/O servers. metadata/subfile_table.hpp explains them.

enum class SubfileRecord : uint8_t { none, unsettled, settled };

// About a subfile that the server does not find. The reply is its record before the request. Throws
// as FileUsageRequest does, and Code::in_progress if it must be sent again after a truncation.
struct UseSubfileRequest : RequestBase<Kind::use_subfile, SubfileRecord> {
  SubfileId subfile;
  int32_t server = 0;
  uint64_t boot = 0;    // Of the server's host.
  bool record = false;  // The server is about to make it.
};

// The most subfiles in each of the messages below.
inline constexpr size_t subfile_batch_size = 1024;

// How long a server that stops tries to settle its subfiles, and a manager that stops waits for it.
inline constexpr std::chrono::seconds settle_timeout_at_stop{10};

// The names of these subfiles survive power loss.
struct SettleSubfilesRequest : RequestBase<Kind::settle_subfiles> {
  std::vector<SubfileId> subfiles;
};

// A batch of the server's unsettled subfiles that follow `after`. One that is not full is the last.
struct ListUnsettledRequest : RequestBase<Kind::list_unsettled, std::vector<SubfileId>> {
  int32_t server = 0;
  SubfileId after;
};

// Names subfiles that the server has, since the catalog may lack their records.
struct ReportSubfilesRequest : RequestBase<Kind::report_subfiles> {
  int32_t server = 0;
  uint64_t boot = 0;
  std::vector<SubfileId> subfiles;
  bool complete = false;  // With these it has named all.
};

// From an I/O server or a cache manager, whose address is handed out while the connection lasts.
struct JoinRequest : RequestBase<Kind::join> {
  ServerAddress server;
};

// The I/O servers, then the cache managers.
struct ListServersRequest : RequestBase<Kind::list_servers, std::vector<ServerAddress>> {};

// Ends the hold of one open. A mount sends the hold 0 when it ends, which releases all its holds.
struct ReleaseRequest : RequestBase<Kind::release> {
  uint64_t hold = 0;
  uint64_t written_file = 0;  // Unless 0, it is announced, even if the manager has lost the hold.
  MountId mount = MountId::none;
};

struct HeldFile {
  uint64_t hold = 0;
  uint64_t file = 0;
  bool writes = false;
  bool keeps = false;  // As OpenOptions::keep_if_deleted.
};

// Moves these holds to this connection, and creates any that the manager does not know.
struct RenewHoldsRequest : RequestBase<Kind::renew_holds> {
  std::vector<HeldFile> holds;
  MountId mount = MountId::none;
};

// Says that a file has changed. The reply comes when the other mounts that hold it have dropped
// its cached size and pages. The manager waits at most 5 s for a mount that is silent.
struct AnnounceRequest : RequestBase<Kind::announce> {
  uint64_t file = 0;
  MountId mount = MountId::none;
};

struct Notices {
  // The manager may have lost holds and announcements: renew the former, and drop all caches.
  bool start_over = false;
  std::vector<uint64_t> changed_files;
  bool listings_recalled = false;  // No listing so far may answer a look-up any more.
};

// Says that the mount has acted on this connection's last Notices, and waits for the next.
struct WatchRequest : RequestBase<Kind::watch, Notices> {
  MountId mount = MountId::none;
  int64_t max_wait_ms = 0;
};

// Swaps the file that `hold` created for an empty one with another layout.
struct ReplaceUnwrittenRequest : RequestBase<Kind::replace_unwritten, Ticket> {
  uint64_t hold = 0;
  Layout layout;
  Attempt attempt;
  UnwrittenSize size;
};

struct RelayoutTickets {
  Ticket from;
  Ticket to;  // An empty file without a name.
};

// The relayout belongs to the connection, and is given up if that ends.
struct BeginRelayoutRequest : RequestBase<Kind::begin_relayout, RelayoutTickets> {
  std::string path;
  Layout layout;
};

struct EndRelayoutRequest : RequestBase<Kind::end_relayout> {
  bool switch_over = false;
};

// What clf has done for the MPI programs of one `clf exec`.
struct JobUse {
  int64_t direct_opens = 0;
  int64_t buffered_opens = 0;
  int64_t stored_opens = 0;  // Of files in the catalog.
  int64_t passed_opens = 0;  // Those left to the MPI's own I/O.
  int64_t bytes_written = 0;
  int64_t bytes_read = 0;
  std::string cause;  // The first file that was left to the MPI, and why.
};
auto fields(Is<JobUse> auto& r) {
  return std::tie(r.direct_opens, r.buffered_opens, r.stored_opens, r.passed_opens, r.bytes_written,
                  r.bytes_read, r.cause);
}

// Adds to a job's sums, which the manager keeps in memory only.
struct NoteUseRequest : RequestBase<Kind::note_use> {
  uint64_t job = 0;
  JobUse use;
};

// Returns the sums, and forgets them.
struct TakeUseRequest : RequestBase<Kind::take_use, JobUse> {
  uint64_t job = 0;
};

// The following three serve `clf fsck`.

// The reply is what is wrong with the catalog itself.
struct CheckCatalogRequest : RequestBase<Kind::check_catalog, std::vector<std::string>> {};

// Paged by id, so that a file that is renamed meanwhile is not missed. The names are whole paths,
// and the entries say which subfiles are in use.
struct ListFilesRequest : RequestBase<Kind::list_files, std::vector<DirectoryEntry>> {
  std::optional<uint64_t> after;
};

// The reply is those of `subfiles` that belong to no file, named or not.
struct SweepRequest : RequestBase<Kind::sweep, std::vector<SubfileId>> {
  static constexpr size_t max_size = 256;  // Keeps the manager's work on one request short.
  int32_t server = 0;
  std::vector<SubfileId> subfiles;
  bool remove = false;
};

}  // namespace clf

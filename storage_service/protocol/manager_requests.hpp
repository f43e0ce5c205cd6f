// The requests that the metadata manager serves.
#pragma once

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

// A client that caches files, and so watches for changes to those that it holds. Made up at random.
enum class MountId : uint64_t { none };

struct OpenRequest : Asks<Kind::open, Ticket> {
  std::string path;
  OpenOptions options;
  Attempt attempt;
  MountId mount = MountId::none;
};

// Of anything that has a name.
struct LookUpRequest : Asks<Kind::look_up, Ticket> {
  std::string path;
  Follow follow = Follow::yes;
  uint64_t directory = 0;  // Unless 0, the id of the directory that the last name must be in.
};

struct RemoveRequest : Asks<Kind::remove, Changed> {
  std::string path;
  bool directory = false;
  Attempt attempt;
  std::optional<uint64_t> only;  // The id that the name must still have.
};

struct RenameRequest : Asks<Kind::rename, Changed> {
  std::string from;
  std::string to;
  bool replace = true;
  Attempt attempt;
};

struct MakeDirectoryRequest : Asks<Kind::make_directory, Changed> {
  std::string path;
  uint32_t mode = 0;
  bool parents = false;
  Attempt attempt;
};

struct MakeLinkRequest : Asks<Kind::make_link, Changed> {
  std::string path;
  std::string target;
  Attempt attempt;
};

// The time of a file's last write is then for the client to set at the servers.
struct ChangeRequest : Asks<Kind::change, Ticket> {
  std::string path;
  AttributeChange change;
  Follow follow = Follow::yes;
  Attempt attempt;
};

// Makes a file shorter, at all of its servers or at none.
struct TruncateRequest : Asks<Kind::truncate> {
  std::vector<SubfileCut> cuts;  // One for each subfile, in order.
  Attempt attempt;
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
  }
  bool full() const { return entries_ >= 1024 || text_ >= size_t{512} << 10; }

 private:
  size_t entries_ = 0;
  size_t text_ = 0;
};

// A page of the entries whose names follow `after`.
struct ListRequest : Asks<Kind::list, std::vector<DirectoryEntry>> {
  std::string path;
  std::string after;
};

// Fails if the host has started since `manager_boot`, unless `path` still names `file` and the
// client has not `edited` anything. It also announces `file`.
struct SyncNamesRequest : Asks<Kind::sync_names> {
  uint64_t manager_boot = 0;  // 0 if the client has changed nothing.
  uint64_t file = 0;          // Or 0.
  std::string path;
  bool edited = false;  // A rename or a change of attributes under that boot is not synced yet.
  MountId mount = MountId::none;
};

// As the size of a cut that the manager asks for: the subfile is removed.
inline constexpr int64_t cut_away = -1;

struct PendingCut {
  uint64_t change = 0;
  SubfileCut cut;
};

// From an I/O server, before it joins and whenever a truncation has left it in doubt. Refused if
// its directory is not the one that the catalog knows.
struct AdmitRequest : Asks<Kind::admit, std::vector<PendingCut>> {
  int32_t server = 0;
  uint64_t store = 0;  // Made up when the directory was new.
  bool has_subfiles = false;
};

struct CutsMadeRequest : Asks<Kind::cuts_made> {
  std::vector<PendingCut> cuts;
};

// From an I/O server or a cache manager, whose address is handed out while the connection lasts.
struct JoinRequest : Asks<Kind::join> {
  ServerAddress server;
};

// The I/O servers, then the cache managers.
struct ListServersRequest : Asks<Kind::list_servers, std::vector<ServerAddress>> {};

// Ends an open that has a hold. From a mount, the hold 0 says that it ends, with all its holds.
struct ReleaseRequest : Asks<Kind::release> {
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

// These holds belong to this connection from now on, whether the manager knows them or not.
struct RenewHoldsRequest : Asks<Kind::renew_holds> {
  std::vector<HeldFile> holds;
  MountId mount = MountId::none;
};

// Says that a file has changed. The reply comes when the other mounts that hold it have dropped
// its cached size and pages. The manager waits at most 5 s for a mount that is silent.
struct AnnounceRequest : Asks<Kind::announce> {
  uint64_t file = 0;
  MountId mount = MountId::none;
};

struct Notices {
  // The manager may have lost holds and announcements: renew the former, and drop all caches.
  bool start_over = false;
  std::vector<uint64_t> changed_files;
};

// Says that the mount has acted on this connection's last Notices, and waits for the next.
struct WatchRequest : Asks<Kind::watch, Notices> {
  MountId mount = MountId::none;
  int64_t max_wait_ms = 0;
};

// Swaps the file that `hold` created for an empty one with another layout.
struct ReplaceUnwrittenRequest : Asks<Kind::replace_unwritten, Ticket> {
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
struct BeginRelayoutRequest : Asks<Kind::begin_relayout, RelayoutTickets> {
  std::string path;
  Layout layout;
};

struct EndRelayoutRequest : Asks<Kind::end_relayout> {
  bool switch_over = false;
};

// The following three serve `clf fsck`.

// The reply is what is wrong with the catalog itself.
struct CheckCatalogRequest : Asks<Kind::check_catalog, std::vector<std::string>> {};

// Paged by id, so that a file that is renamed meanwhile is not missed. The names are whole paths.
struct ListFilesRequest : Asks<Kind::list_files, std::vector<DirectoryEntry>> {
  std::optional<uint64_t> after;
};

// The reply is those of `subfiles` that belong to no file, named or not.
struct SweepRequest : Asks<Kind::sweep, std::vector<SubfileId>> {
  static constexpr size_t max_size = 256;  // Keeps the manager's work on one request short.
  int32_t server = 0;
  std::vector<SubfileId> subfiles;
  bool remove = false;
};

}  // namespace clf

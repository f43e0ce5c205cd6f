// The catalog's record of which subfiles exist, by which a lost one is told from one never written.
//
// A server that lacks a subfile asks for its record. To make one, it creates an empty file under a
// temporary name, has it recorded, and renames it. Nobody syncs for that, so a power cut may undo
// either side:
//
// - A record is *unsettled* until the server has synced its directory, which it does for a sync of
//   the file or else within a second. An unsettled record from an earlier boot of the server's host
//   does not prove that the subfile exists.
// - A manager cannot tell whether its catalog lacks records, after a power cut or because it was
//   restored from an older copy. So at its start every server is *unreported*, until it has named
//   its subfiles. Until then any subfile on it may be in use.
//
// A *nameless* file is one that is being made for a relayout, or that was deleted while a mount has
// it open. An *orphan* is a subfile of a file that has gone, until its server has removed it.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// For one thread at a time. Its changes belong in the caller's transaction.
class SubfileTable {
 public:
  static const char* const schema;

  SubfileTable(Database& database, int32_t servers);

  int32_t server_of(const Striping& striping, int64_t subfile) const {
    return clf::server_of(striping, subfile, servers_);
  }

  UsedSubfiles used(const Attributes& file);
  SubfileRecord find(SubfileId subfile, uint64_t boot);
  bool is_recorded(SubfileId subfile);
  // The record is unsettled.
  void record(SubfileId subfile, int32_t server, uint64_t boot);
  void settle(SubfileId subfile);
  std::vector<SubfileId> unsettled_on(int32_t server, SubfileId after);
  bool has_unsettled(int32_t server, uint64_t boot);

  // It is in memory only.
  std::set<int32_t>& unreported() { return unreported_; }

  void add_nameless(const Attributes& file);
  void remove_nameless(uint64_t file);
  // Only the id, the striping and the time are filled in.
  std::optional<Attributes> find_nameless(uint64_t file);
  std::vector<uint64_t> nameless();

  // Makes orphans of the file's subfiles, and returns their servers.
  std::set<int32_t> orphan(const Attributes& file);
  // A batch of those that follow `after`, in an order of the table's own.
  std::vector<SubfileId> orphans_on(int32_t server, SubfileId after);
  void add_orphan(int32_t server, SubfileId subfile);
  void forget_orphan(int32_t server, SubfileId subfile);
  bool is_orphan(int32_t server, SubfileId subfile);

 private:
  Database& database_;
  int32_t servers_;
  std::set<int32_t> unreported_;
};

}  // namespace clf

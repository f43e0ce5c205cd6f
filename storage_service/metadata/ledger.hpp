// The part of the catalog that keeps the manager in step with its servers and clients.
//
// - An *orphan* is a subfile that may exist on a server without belonging to a name: from before it
//   is created until its file has a name, and from the loss of the name until the server has
//   removed it. So a crash leaves no name without data.
// - A *cut* is a server's part in a truncation that is decided but not known to be made.
// - A *receipt* records that a change was made, for a client that did not hear the reply.
// - A *store* is the directory that a server first joined with.
#pragma once

#include <optional>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

struct Orphan {
  SubfileId subfile;
  int32_t server = 0;
};

// For one thread at a time.
class Ledger {
 public:
  static const char* const schema;

  explicit Ledger(Database& database) : database_(database) {}

  // These three belong in the caller's transaction.
  void add_orphan(const Orphan& orphan);
  void adopt(uint64_t file);
  void list_cuts(const std::vector<PendingCut>& cuts);

  void commit_with_receipt(Database::Transaction& transaction, uint64_t change, uint64_t file = 0);

  std::vector<Orphan> orphans_on(int32_t server);
  void forget(const std::vector<Orphan>& removed);

  // What was passed as `file`, if an earlier attempt has made the change. Throws if the first
  // attempt is older than the receipts that are kept.
  std::optional<uint64_t> receipt(const Attempt& attempt);

  // Both are durable.
  void add_cuts(uint64_t change, const std::vector<PendingCut>& cuts);
  void forget(const std::vector<PendingCut>& made);
  std::vector<PendingCut> pending_cuts();

  // Notes a server's directory at its first start, and refuses any other later.
  void check_store(const AdmitRequest& request);

 private:
  Database& database_;
  int64_t receipts_added_ = 0;
};

}  // namespace clf

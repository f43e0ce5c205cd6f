// The intent log: the catalog's tables that keep the manager in step with servers and clients.
//
// - An *orphan* is a subfile that may exist on a server without belonging to a name: from before it
//   is created until its file has a name, and from the loss of the name until the server has
//   removed it. So a crash leaves no name without data.
// - A *pending truncation* is one subfile's part in a committed truncation, until known to be done.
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
class IntentLog {
 public:
  static const char* const schema;

  explicit IntentLog(Database& database) : database_(database) {}

  // These three belong in the caller's transaction.
  void add_orphan(const Orphan& orphan);
  void adopt(uint64_t file);
  void insert_truncations(const std::vector<PendingTruncation>& truncations);

  void commit_with_receipt(Database::Transaction& transaction, uint64_t change, uint64_t file = 0);

  std::vector<Orphan> orphans_on(int32_t server);
  void forget(const std::vector<Orphan>& removed);

  // The receipt's `file`, if an earlier attempt has made the change. Throws if the first attempt is
  // older than the receipts that are kept.
  std::optional<uint64_t> receipt(const Attempt& attempt);

  // Both are durable.
  void commit_truncation(uint64_t change, const std::vector<PendingTruncation>& truncations);
  void forget(const std::vector<PendingTruncation>& made);
  std::vector<PendingTruncation> pending_truncations();

  // Notes a server's directory at its first start, and refuses any other later.
  void check_store(const AdmitRequest& request);

 private:
  Database& database_;
  int64_t receipts_added_ = 0;
};

}  // namespace clf

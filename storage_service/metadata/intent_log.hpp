// The intent log: the catalog's tables that keep the manager in step with servers and clients.
//
// - A *pending truncation* is one subfile's part in a committed truncation, until known to be done.
// - A *receipt* records that a change was made, for a client that did not hear the reply.
// - A *store* is the directory that a server first joined with.
#pragma once

#include <optional>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {

// For one thread at a time.
class IntentLog {
 public:
  static const char* const schema;

  explicit IntentLog(Database& database) : database_(database) {}

  // It belongs in the caller's transaction.
  void insert_truncations(const std::vector<PendingTruncation>& truncations);

  void commit_with_receipt(Database::Transaction& transaction, uint64_t change, uint64_t file = 0);

  // The receipt's `file`, if an earlier attempt has made the change. Throws if the first attempt is
  // older than the receipts that are kept.
  std::optional<uint64_t> receipt(const Attempt& attempt);

  void commit_truncation(uint64_t change, const std::vector<PendingTruncation>& truncations);
  void forget(const std::vector<PendingTruncation>& made);
  std::vector<PendingTruncation> pending_truncations();

  // Notes a server's directory at its first start, and refuses any other later. True if it is new.
  bool check_store(const AdmitRequest& request);

 private:
  Database& database_;
  int64_t receipts_added_ = 0;
};

}  // namespace clf

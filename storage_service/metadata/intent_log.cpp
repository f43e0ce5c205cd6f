#include "storage_service/metadata/intent_log.hpp"

#include <fmt/core.h>

#include <chrono>

#include "base/file_time.hpp"

namespace clf {
namespace {

using namespace std::chrono_literals;

constexpr std::chrono::milliseconds max_attempt_age = 30min;
// Receipts are kept longer, to allow for a clock that is set and for a request that is delayed.
constexpr std::chrono::nanoseconds receipt_lifetime = 2 * max_attempt_age;
constexpr int64_t receipts_between_purges = 256;

SubfileId subfile_in(const Database::Rows& row) {
  return {static_cast<uint64_t>(row.number(0)), static_cast<uint32_t>(row.number(1))};
}

}  // namespace

// Receipts have no index: one is written with every change, and looked for only after a failure.
// The table `cuts` holds the pending truncations.
const char* const IntentLog::schema = R"(
  CREATE TABLE cuts (
    file INTEGER NOT NULL, subfile INTEGER NOT NULL, server INTEGER NOT NULL,
    size INTEGER NOT NULL, change INTEGER NOT NULL,
    PRIMARY KEY (file, subfile)) WITHOUT ROWID;
  CREATE TABLE receipts (change INTEGER NOT NULL, file INTEGER NOT NULL, time_ns INTEGER NOT NULL);
  CREATE TABLE stores (server INTEGER PRIMARY KEY, store INTEGER NOT NULL);
)";

void IntentLog::commit_with_receipt(Database::Transaction& transaction, uint64_t change,
                                    uint64_t file) {
  const int64_t now = now_ns();
  if (++receipts_added_ % receipts_between_purges == 0) {
    database_.run(
        "DELETE FROM receipts WHERE time_ns < ? AND rowid < (SELECT min(rowid) FROM receipts) + ?",
        now - receipt_lifetime.count(), 2 * receipts_between_purges);
  }
  database_.run("INSERT INTO receipts VALUES (?, ?, ?)", stored(change), stored(file), now);
  transaction.commit();
}

std::optional<uint64_t> IntentLog::receipt(const Attempt& attempt) {
  if (!attempt.age_ms) return std::nullopt;
  auto rows = database_.query("SELECT file FROM receipts WHERE change = ? ORDER BY rowid DESC",
                              stored(attempt.change));
  if (rows.next()) return rows.number(0);
  if (*attempt.age_ms <= max_attempt_age.count()) return std::nullopt;
  throw Error(Code::timed_out, "the change was asked for too long ago to tell whether it was made");
}

void IntentLog::insert_truncations(const std::vector<PendingTruncation>& truncations) {
  for (const auto& [change, part] : truncations) {
    database_.run("INSERT INTO cuts VALUES (?, ?, ?, ?, ?)", stored(part.subfile.file),
                  part.subfile.index, part.server, part.size, stored(change));
  }
}

void IntentLog::commit_truncation(uint64_t change,
                                  const std::vector<PendingTruncation>& truncations) {
  Database::Transaction transaction(database_);
  insert_truncations(truncations);
  commit_with_receipt(transaction, change);
}

void IntentLog::forget(const std::vector<PendingTruncation>& made) {
  Database::Transaction transaction(database_);
  for (const auto& [change, part] : made) {
    database_.run("DELETE FROM cuts WHERE file = ? AND subfile = ? AND change = ?",
                  stored(part.subfile.file), part.subfile.index, stored(change));
  }
  transaction.commit();
}

// A row that a failed commit may yet bring back must not be taken for absent.
std::vector<PendingTruncation> IntentLog::pending_truncations() {
  database_.recover();
  std::vector<PendingTruncation> truncations;
  for (auto rows = database_.query("SELECT * FROM cuts"); rows.next();) {
    truncations.push_back(
        {static_cast<uint64_t>(rows.number(4)),
         {subfile_in(rows), static_cast<int32_t>(rows.number(2)), rows.number(3)}});
  }
  return truncations;
}

bool IntentLog::check_store(const AdmitRequest& request) {
  const auto refuse = [&](const std::string& cause) {
    throw Error(Code::not_found,
                fmt::format("the directory of I/O server {} {}; put the right one back, or start "
                            "with a new data directory",
                            request.server, cause));
  };
  bool known = false;
  for (auto rows = database_.query("SELECT * FROM stores"); rows.next();) {
    const bool same_server = rows.number(0) == request.server;
    if (rows.number(1) == stored(request.store)) {
      if (same_server) return false;
      refuse(fmt::format("is that of I/O server {}", rows.number(0)));
    }
    known |= same_server;
  }
  if (request.has_subfiles)
    refuse("holds the data of another instance, or the catalog is not its own");
  if (known) refuse("is empty or missing, though the server has been in use");
  Database::Transaction transaction(database_);
  database_.run("INSERT INTO stores VALUES (?, ?)", request.server, stored(request.store));
  transaction.commit();
  return true;
}

}  // namespace clf

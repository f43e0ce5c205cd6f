#include "storage_service/metadata/drain_journal.hpp"

#include <fmt/core.h>

#include <filesystem>

#include "base/whole_file.hpp"

namespace clf {
namespace {

constexpr int64_t format_version = 1;
constexpr int64_t kept_receipts = 4096;

constexpr const char* schema = R"(
  CREATE TABLE entries (
    number INTEGER PRIMARY KEY, type INTEGER NOT NULL,
    path BLOB NOT NULL, directory INTEGER NOT NULL, inode INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    to_path BLOB NOT NULL, to_directory INTEGER NOT NULL, to_inode INTEGER NOT NULL,
    to_modified_ns INTEGER NOT NULL,
    buffer INTEGER NOT NULL, target_inode INTEGER NOT NULL, file_system INTEGER NOT NULL,
    stripe_unit INTEGER NOT NULL, stripe_factor INTEGER NOT NULL, first_server INTEGER NOT NULL,
    job INTEGER NOT NULL);
  CREATE TABLE receipts (number INTEGER PRIMARY KEY, change INTEGER NOT NULL);
  CREATE TABLE losses (
    number INTEGER PRIMARY KEY, job INTEGER NOT NULL, text BLOB NOT NULL,
    holds_up INTEGER NOT NULL, reported INTEGER NOT NULL);
)";

DrainEntry entry_in(const Database::Rows& row) {
  const auto id = [&](int column) { return static_cast<uint64_t>(row.number(column)); };
  const auto small = [&](int column) { return static_cast<int32_t>(row.number(column)); };
  const auto name = [&](int first) {
    return QueuedName{row.bytes(first), id(first + 1), id(first + 2), row.number(first + 3)};
  };
  return {.number = id(0),
          .type = static_cast<DrainEntry::Type>(row.number(1)),
          .name = name(2),
          .to = name(6),
          .file = {.path = row.bytes(2),
                   .identity = {.inode = id(11), .file_system = id(12)},
                   .striping = {row.number(13), small(14), small(15)},
                   .writable = true,
                   .buffer = id(10)},
          .job = id(16),
          .recovered = true};
}

}  // namespace

DrainJournal::DrainJournal(std::string path) : path_(std::move(path)) {
  if (std::filesystem::exists(path_)) open();
}

Database& DrainJournal::open() {
  if (database_) return *database_;
  try {
    Database& database = database_.emplace(path_);
    const int64_t version = database.number("PRAGMA user_version");
    if (version == 0) {
      Database::Transaction transaction(database, true);
      database.run_script(fmt::format("{} PRAGMA user_version = {}", schema, format_version));
      transaction.commit();
      sync_directory(std::filesystem::path(path_).parent_path());
    } else if (version != format_version) {
      throw Error(Code::unsupported,
                  fmt::format("{} has format version {}, but this clf reads version {}", path_,
                              version, format_version));
    }
    return database;
  } catch (const Error&) {
    database_.reset();
    throw;
  }
}

DrainEntries DrainJournal::entries() {
  DrainEntries entries;
  if (!exists()) return entries;
  for (auto rows = open().query("SELECT * FROM entries ORDER BY number"); rows.next();)
    entries.push_back(entry_in(rows));
  return entries;
}

std::vector<DrainLoss> DrainJournal::losses() {
  std::vector<DrainLoss> losses;
  if (!exists()) return losses;
  for (auto rows = open().query("SELECT job, text, holds_up, reported FROM losses ORDER BY number");
       rows.next();)
    losses.push_back({static_cast<uint64_t>(rows.number(0)), rows.bytes(1), rows.number(2) != 0,
                      rows.number(3) != 0});
  return losses;
}

bool DrainJournal::has_receipt(uint64_t change) {
  return exists() && open().query("SELECT 1 FROM receipts WHERE change = ?", stored(change)).next();
}

void DrainJournal::store(const DrainEntry& entry, bool durable, uint64_t change) {
  Database& database = open();
  Database::Transaction transaction(database, durable);
  const auto& [name, to, file] = std::tie(entry.name, entry.to, entry.file);
  database.run("REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
               stored(entry.number), static_cast<int64_t>(entry.type), name.path,
               stored(name.directory), stored(name.inode), name.modified_ns, to.path,
               stored(to.directory), stored(to.inode), to.modified_ns, stored(file.buffer),
               stored(file.identity.inode), stored(file.identity.file_system), file.striping.unit,
               file.striping.factor, file.striping.first, stored(entry.job));
  if (change != 0) {
    database.run("INSERT INTO receipts (change) VALUES (?)", stored(change));
    database.run("DELETE FROM receipts WHERE number <= last_insert_rowid() - ?", kept_receipts);
  }
  transaction.commit();
}

void DrainJournal::remove(std::span<const uint64_t> numbers, const std::vector<DrainLoss>& losses) {
  Database& database = open();
  Database::Transaction transaction(database, true);
  for (const uint64_t number : numbers)
    database.run("DELETE FROM entries WHERE number = ?", stored(number));
  database.run("DELETE FROM losses");
  for (const DrainLoss& loss : losses) {
    database.run("INSERT INTO losses VALUES (NULL, ?, ?, ?, ?)", stored(loss.job), loss.text,
                 int64_t{loss.holds_up}, int64_t{loss.reported});
  }
  transaction.commit();
}

}  // namespace clf

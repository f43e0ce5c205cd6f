#include "storage_service/metadata/database.hpp"

#include <sqlite3.h>

#include <cerrno>

#include "base/error.hpp"

namespace clf {

Database::Rows::Rows(Database& database, sqlite3_stmt* statement)
    : database_(database), statement_(statement, sqlite3_reset) {}

Database::Database(std::string path) : path_(std::move(path)), connection_(nullptr, sqlite3_close) {
  sqlite3* connection = nullptr;
  const int status =
      sqlite3_open_v2(path_.c_str(), &connection,
                      SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
  connection_.reset(connection);
  check(status);
  // With a single connection the log needs no shared mapping, which a full disk could fault on.
  run_script("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL");
}

void Database::check(int status) const {
  if (status == SQLITE_OK || status == SQLITE_ROW || status == SQLITE_DONE) return;
  if (status == SQLITE_FULL) throw system_error("cannot write " + path_, ENOSPC);
  const int cause = status == SQLITE_IOERR ? sqlite3_system_errno(connection_.get()) : 0;
  const std::string what = path_ + ": " + sqlite3_errmsg(connection_.get());
  throw cause != 0 ? system_error(what, cause) : Error(Code::io, what);
}

sqlite3_stmt* Database::prepared(const char* sql) {
  auto& statement = statements_.try_emplace(sql, nullptr, sqlite3_finalize).first->second;
  if (!statement) {
    sqlite3_stmt* made = nullptr;
    check(sqlite3_prepare_v2(connection_.get(), sql, -1, &made, nullptr));
    statement.reset(made);
  }
  return statement.get();
}

int64_t Database::number(const char* sql) {
  Rows rows = query(sql);
  if (!rows.next()) throw Error(Code::malformed, path_ + " is damaged: no result for " + sql);
  return rows.number(0);
}

void Database::run_script(const std::string& sql) {
  check(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void Database::set_synchronous(std::string_view level) {
  if (level == synchronous_) return;
  run_script("PRAGMA synchronous = " + std::string(level));
  synchronous_ = level;
}

// The hook takes the place of SQLite's own, which makes checkpoints.
void Database::leave_syncs_to_caller() {
  usual_synchronous_ = "OFF";
  // That checkpoint would sync nothing either, and then delete the log.
  check(sqlite3_db_config(connection_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr));
  const auto note_commit = [](void* self, sqlite3* /*connection*/, const char* /*name*/,
                              int pages) {
    auto& database = *static_cast<Database*>(self);
    ++database.commits_;
    database.log_pages_ = pages;
    return SQLITE_OK;
  };
  sqlite3_wal_hook(connection_.get(), note_commit, this);
}

void Database::copy_log_to_database() {
  set_synchronous(usual_synchronous_);
  run_script("PRAGMA wal_checkpoint(PASSIVE)");
}

// The first commit after a checkpoint starts a new log, so that the old one can never be replayed.
void Database::restart_log() {
  run_script("PRAGMA user_version = " + std::to_string(number("PRAGMA user_version")));
}

void Database::Rows::bind(int64_t value) {
  database_.check(sqlite3_bind_int64(statement_.get(), ++bound_, value));
}

void Database::Rows::bind(std::string_view value) {
  // A null pointer would bind NULL instead of an empty blob.
  database_.check(sqlite3_bind_blob64(statement_.get(), ++bound_, value.empty() ? "" : value.data(),
                                      value.size(),
                                      SQLITE_TRANSIENT));  // NOLINT(performance-no-int-to-ptr)
}

bool Database::Rows::next() {
  const int status = sqlite3_step(statement_.get());
  database_.check(status);
  return status == SQLITE_ROW;
}

int64_t Database::Rows::number(int column) const {
  return sqlite3_column_int64(statement_.get(), column);
}

std::string Database::Rows::bytes(int column) const {
  const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_.get(), column));
  return {data, data + sqlite3_column_bytes(statement_.get(), column)};
}

void Database::write_back() {
  set_synchronous("FULL");
  run_script("PRAGMA wal_checkpoint(TRUNCATE)");
}

void Database::recover() {
  if (!in_doubt_) return;
  write_back();
  restart_log();
  in_doubt_ = false;
}

void Database::Transaction::commit() {
  try {
    database_.run("COMMIT");
  } catch (const Error&) {
    const int status = sqlite3_extended_errcode(database_.connection_.get());
    database_.in_doubt_ = status != SQLITE_FULL && status != SQLITE_IOERR_WRITE;
    throw;
  }
}

Database::Transaction::Transaction(Database& database, bool durable) : database_(database) {
  database.recover();
  database.set_synchronous(durable ? "FULL" : database.usual_synchronous_);
  database.run("BEGIN");
}

Database::Transaction::~Transaction() {
  sqlite3* connection = database_.connection_.get();
  if (sqlite3_get_autocommit(connection) == 0) {
    sqlite3_exec(connection, "ROLLBACK", nullptr, nullptr, nullptr);
  }
}

}  // namespace clf

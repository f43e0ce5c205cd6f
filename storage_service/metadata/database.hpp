// The part of SQLite that the catalog uses, with RAII and clf's errors.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>

struct sqlite3;
struct sqlite3_stmt;

namespace clf {

// SQLite's integers are signed.
inline int64_t stored(uint64_t id) {
  return static_cast<int64_t>(id);
}

// For one thread at a time.
class Database {
  template <typename Handle>
  using Owner = std::unique_ptr<Handle, int (*)(Handle*)>;

 public:
  // The rows of one query. Only one may exist at a time for each SQL text.
  class Rows {
   public:
    Rows(Database& database, sqlite3_stmt* statement);

    bool next();
    int64_t number(int column) const;
    std::string bytes(int column) const;

   private:
    friend class Database;
    void bind(int64_t value);
    void bind(std::string_view value);

    Database& database_;
    Owner<sqlite3_stmt> statement_;
    int bound_ = 0;
  };

  // Rolls back unless it is committed.
  class Transaction : boost::noncopyable {
   public:
    // A commit always survives the process. A durable one, with all before it, survives power loss.
    Transaction(Database& database, bool durable);
    ~Transaction();
    void commit();

   private:
    Database& database_;
  };

  explicit Database(std::string path);

  // `sql` is a literal with a ? for each value. Strings are bound as blobs.
  template <typename... Values>
  Rows query(const char* sql, const Values&... values) {
    Rows rows(*this, prepared(sql));
    (rows.bind(values), ...);
    return rows;
  }
  template <typename... Values>
  void run(const char* sql, const Values&... values) {
    query(sql, values...).next();
  }
  // The first column of a query that gives one row.
  int64_t number(const char* sql);
  // Any number of statements, without values.
  void run_script(const std::string& sql);

  // Rows changed since the database was opened.
  int64_t changes() const;

  // Moves the log into the database file and syncs both.
  void write_back();
  // A commit whose sync has failed is undone in memory, but may be on the disk, and the log before
  // it may not. This makes the disk agree with memory again, or throws. Transactions begin with it.
  void recover();

 private:
  sqlite3_stmt* prepared(const char* sql);
  void check(int status) const;

  std::string path_;
  bool in_doubt_ = false;
  Owner<sqlite3> connection_;
  std::map<std::string_view, Owner<sqlite3_stmt>> statements_;
};

}  // namespace clf

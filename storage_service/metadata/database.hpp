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
class Database : boost::noncopyable {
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
    explicit Transaction(Database& database, bool durable = false);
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

  // From now on SQLite syncs only for durable transactions, and never moves the log into the
  // database file by itself. Both are then up to a GroupCommit.
  void leave_syncs_to_caller();
  // The commits since then, and the pages in the log after the last.
  uint64_t commits() const { return commits_; }
  int log_pages() const { return log_pages_; }
  // The two steps of a checkpoint, without their syncs. The second writes one page.
  void copy_log_to_database();
  void restart_log();

  // Moves the log into the database file and syncs both.
  void write_back();
  // A commit whose sync has failed is undone in memory, but may be on the disk, and the log before
  // it may not. This makes the disk agree with memory again, or throws. Transactions begin with it.
  void recover();

 private:
  sqlite3_stmt* prepared(const char* sql);
  void check(int status) const;
  void set_synchronous(std::string_view level);

  std::string path_;
  bool in_doubt_ = false;
  std::string_view usual_synchronous_ = "NORMAL";
  std::string_view synchronous_;
  uint64_t commits_ = 0;
  int log_pages_ = 0;
  Owner<sqlite3> connection_;
  std::map<const char*, Owner<sqlite3_stmt>> statements_;  // By the address of their text.
};

}  // namespace clf

// The name space on disk: directories, links, attributes and layouts in one SQLite database.
#pragma once

#include <string>
#include <vector>

#include "storage_service/metadata/directory_tree.hpp"
#include "storage_service/metadata/intent_log.hpp"

namespace clf {

// For one thread at a time. Each change is one transaction, which leaves a receipt for `change`.
class Catalog {
 public:
  // Refuses a format that it does not know, and a store that was made for another number of
  // servers. Starts an empty one only if `may_be_new`.
  Catalog(const std::string& path, int32_t servers, bool may_be_new);

  DirectoryTree& tree() { return tree_; }
  IntentLog& intent_log() { return intent_log_; }

  void make_directory(const Path& path, uint32_t mode, bool parents, uint64_t change);
  void make_link(const Path& path, const std::string& target, uint64_t change);
  void set(const Attributes& entry, const AttributeChange& values, uint64_t change);

  // The two steps of a create: the first lists the file's subfiles as orphans, and the second, once
  // they exist, gives the file its name, which must be free.
  std::vector<Orphan> prepare_file(const Attributes& file);
  void name_file(const Path& path, const Ticket& file, bool make_parents, uint64_t change);

  // These return the subfiles that they have orphaned, which is durable by then.
  std::vector<Orphan> remove(const Path& path, bool directory, uint64_t change);
  std::vector<Orphan> rename(const Path& from, const Path& to, bool replace, uint64_t change);
  // The prepared `file` takes the name and mode of the one with that id, wherever it is now.
  // `truncations` go into the intent log in the same transaction.
  std::vector<Orphan> replace_file(uint64_t id, const Ticket& file, uint64_t change,
                                   const std::vector<PendingTruncation>& truncations);

  void sync();
  // See Database::recover.
  void recover() { database_.recover(); }

  int32_t server_of(const Striping& striping, int32_t subfile) const {
    return (striping.first + subfile) % servers_;
  }

 private:
  using Place = DirectoryTree::Place;

  void create_tables();
  void insert_file(const Place& place, const Attributes& attributes,
                   const std::vector<FallsSet>& subfiles);
  std::vector<Orphan> erase(const Path& path, const Place& place, const Attributes& attributes);
  std::vector<Orphan> drop(const Attributes& attributes);
  std::vector<Orphan> add_orphans(const Attributes& file);

  Database database_;
  DirectoryTree tree_{database_};
  IntentLog intent_log_{database_};
  int32_t servers_;
  int64_t changes_at_sync_ = -1;
};

}  // namespace clf

// The name space on disk: directories, links, attributes and layouts in one SQLite database.
#pragma once

#include <functional>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "storage_service/metadata/directory_tree.hpp"
#include "storage_service/metadata/group_commit.hpp"
#include "storage_service/metadata/intent_log.hpp"
#include "storage_service/metadata/subfile_table.hpp"

namespace clf {

// For one thread at a time. Each change is one transaction, which leaves a receipt for `change`. It
// needs GroupCommit::await_writable first, and is not synced.
class Catalog {
 public:
  // Refuses a format that it does not know, and a store that was made for another number of
  // servers. Starts an empty one only if `may_be_new`. For `syncs`, see GroupCommit.
  Catalog(Disk& disk, const std::string& path, int32_t servers, bool may_be_new,
          std::atomic<int64_t>& syncs);
  ~Catalog() { commits().finish(); }

  DirectoryTree& tree() { return tree_; }
  IntentLog& intent_log() { return intent_log_; }
  SubfileTable& subfiles() { return subfiles_; }
  const SubfileTable& subfiles() const { return subfiles_; }
  GroupCommit& commits() { return *commits_; }

  // Runs `change` in a transaction.
  void transact(const std::function<void()>& change);

  // A file with or without a name.
  std::optional<Attributes> find_file(uint64_t id);

  void make_directory(const Path& path, uint32_t mode, bool parents, uint64_t change);
  void make_link(const Path& path, const std::string& target, uint64_t change);
  // Returns the changed entry.
  Attributes set(Attributes entry, const AttributeChange& values, uint64_t change);

  // The name must be free.
  void create_file(const Path& path, const Ticket& file, bool make_parents, uint64_t change);

  // What is left of a file that has lost its name.
  struct Dropped {
    uint64_t file = 0;  // 0 if no file has.
    bool kept = false;  // It is nameless now. Otherwise its subfiles are orphans.
    std::set<int32_t> servers;
  };
  using IsKept = std::function<bool(uint64_t file)>;
  // If these drop a file, they promise their commit: or else a power cut could bring back a name
  // whose data is gone.
  Dropped remove(const Path& path, bool directory, uint64_t change, const IsKept& is_kept);
  Dropped rename(const Path& from, const Path& to, bool replace, uint64_t change,
                 const IsKept& is_kept);
  // The nameless `file` takes the name and mode of the one with that id, wherever it is now.
  // `truncations` go into the intent log in the same transaction.
  Dropped replace_file(uint64_t id, const Ticket& file, uint64_t change,
                       const std::vector<PendingTruncation>& truncations);
  Dropped discard_nameless(const std::vector<uint64_t>& files);

 private:
  using Place = DirectoryTree::Place;

  void create_tables(int32_t servers);
  void migrate_from_version_1();
  void insert_file(const Place& place, const Attributes& attributes,
                   const std::vector<FallsSet>& subfiles);
  Dropped erase(const Path& path, const Place& place, const Attributes& attributes,
                const IsKept& is_kept);
  Dropped drop(const Attributes& attributes, bool kept);
  Dropped commit(Database::Transaction& transaction, Dropped dropped, uint64_t change,
                 uint64_t file = 0);

  // It is declared first, because closing its descriptor of the file ends SQLite's lock on that.
  std::optional<GroupCommit> commits_;
  Database database_;
  DirectoryTree tree_{database_};
  IntentLog intent_log_{database_};
  SubfileTable subfiles_;
};

}  // namespace clf

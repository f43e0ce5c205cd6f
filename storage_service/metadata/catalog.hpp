// The name space on disk: directories, links, attributes and layouts in one SQLite database.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage_service/metadata/ledger.hpp"
#include "storage_service/metadata/path.hpp"

namespace clf {

// `attributes` with a new id and the present time.
Attributes new_entry(Attributes attributes);

// For one thread at a time. Each change is one transaction, which leaves a receipt for `change`.
class Catalog {
 public:
  // Refuses a format that it does not know, and a store that was made for another number of
  // servers. Starts an empty one only if `may_be_new`.
  Catalog(const std::string& path, int32_t servers, bool may_be_new);

  Ledger& ledger() { return ledger_; }

  // Nothing if the last name is missing; also if a parent is, when `parents_may_lack`.
  std::optional<Attributes> find(const Path& path, Follow follow, bool parents_may_lack = false);
  std::optional<Attributes> find(uint64_t id);
  Attributes get(const Path& path, Follow follow = Follow::yes);
  // Throws Code::stale unless the last name of `path` is, or would be, in the directory `id`.
  void require_directory(const Path& path, uint64_t id);
  std::vector<DirectoryEntry> list(const Path& path, const std::string& after);
  std::vector<FallsSet> subfiles_of(const Attributes& file, MemoryMeter* meter);

  void make_directory(const Path& path, uint32_t mode, bool parents, uint64_t change);
  void make_link(const Path& path, const std::string& target, uint64_t change);
  void set(const Attributes& entry, const AttributeChange& values, uint64_t change);

  // Creating a file: lists its subfiles as orphans, and once they exist gives it its name, which
  // must be free.
  std::vector<Orphan> prepare_file(const Attributes& file);
  void name_file(const Path& path, const Ticket& file, bool make_parents, uint64_t change);

  // These return the orphans that they make, which are on disk by then.
  std::vector<Orphan> remove(const Path& path, bool directory, uint64_t change);
  std::vector<Orphan> rename(const Path& from, const Path& to, bool replace, uint64_t change);
  // The prepared `file` takes the name and mode of the one with that id, wherever it is now.
  // `cuts` go into the ledger with that.
  std::vector<Orphan> replace_file(uint64_t id, const Ticket& file, uint64_t change,
                                   const std::vector<PendingCut>& cuts);

  void sync();
  // See Database::settle.
  void settle() { database_.settle(); }

  // For ListFilesRequest and CheckCatalogRequest.
  std::vector<DirectoryEntry> files(std::optional<uint64_t> after);
  std::vector<std::string> damage();

  int32_t server_of(const Striping& striping, int32_t subfile) const {
    return (striping.first + subfile) % servers_;
  }

 private:
  // Where a name is or would be. The root is the empty name in directory 0.
  struct Place {
    int64_t directory = 0;
    std::string name;
  };
  struct Step {
    Place place;
    std::optional<Attributes> entry;
  };
  // From the root to where a path leads. Only the last step can lack its entry.
  using Walk = std::vector<Step>;
  enum class MissingParent { fail, stop, make };

  void create_tables();
  Walk walk(const Path& path, Follow follow, MissingParent missing = MissingParent::fail);
  Step step_to(const Place& place);
  Step step_to(uint64_t id);

  std::string path_of(uint64_t id);
  void insert(const Place& place, const Attributes& attributes);
  void add_name(const Place& place, const Attributes& attributes);
  void insert_file(const Place& place, const Attributes& attributes,
                   const std::vector<FallsSet>& subfiles);
  std::vector<Orphan> erase(const Path& path, const Place& place, const Attributes& attributes);
  std::vector<Orphan> drop(const Attributes& attributes);
  std::vector<Orphan> add_orphans(const Attributes& file);
  void touch(int64_t directory);

  Database database_;
  Ledger ledger_{database_};
  int32_t servers_;
  int64_t changes_at_sync_ = -1;
};

}  // namespace clf

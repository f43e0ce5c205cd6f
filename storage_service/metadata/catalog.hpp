// The name space on disk: directories, attributes and layouts in one SQLite database.
//
// A subfile that may exist on a server without belonging to a name is listed as an *orphan*: from
// before it is created until its file has a name, and from the loss of the name until the server
// has removed it. So a crash at any point leaves neither a name without data nor data that is
// forgotten.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/metadata/path.hpp"
#include "storage_service/protocol/messages.hpp"

namespace clf {

struct Orphan {
  SubfileId subfile;
  int32_t server = 0;
};

// For one thread at a time. Each change is one transaction.
class Catalog {
 public:
  // Refuses a format that it does not know, and a store that was made for another number of
  // servers.
  // Starts an empty one only if `may_be_new`.
  Catalog(const std::string& path, int32_t servers, bool may_be_new);

  // Nothing if the last name is missing; also if a parent is, when `parents_may_lack`.
  std::optional<Attributes> find(const Path& path, bool parents_may_lack = false);
  Attributes get(const Path& path);
  std::vector<DirectoryEntry> list(const Path& path, const std::string& after, size_t limit);

  void make_directory(const Path& path, uint32_t mode, bool parents);

  // Creating a file: lists its subfiles as orphans, and once they exist gives it its name, which
  // must be free.
  std::vector<Orphan> prepare_file(const Attributes& file);
  void name_file(const Path& path, const Ticket& file, bool make_parents);

  // These return the orphans that they make, which are on disk by then.
  std::vector<Orphan> remove(const Path& path, bool directory);
  std::vector<Orphan> rename(const Path& from, const Path& to);

  // The prepared `file` takes the name and mode of the one with that id, wherever it is now.
  std::vector<Orphan> replace_file(uint64_t id, const Ticket& file);

  std::vector<FallsSet> subfiles_of(const Attributes& file);
  std::vector<Orphan> orphans_on(int32_t server);
  void forget(const std::vector<Orphan>& removed);

  void sync();

  int32_t server_of(const Striping& striping, int32_t subfile) const {
    return (striping.first + subfile) % servers_;
  }

 private:
  // Where a name is or would be. The root is the empty name in directory 0.
  struct Place {
    int64_t directory = 0;
    std::string name;
  };
  enum class MissingParent { fail, stop, make };

  void create_tables();
  std::optional<Place> place_of(const Path& path, MissingParent missing);
  std::optional<Attributes> at(const Place& place);
  void insert(const Place& place, const Attributes& attributes);
  std::vector<Orphan> erase(const Path& path, const Place& place, const Attributes& attributes);
  std::vector<Orphan> add_orphans(const Attributes& file);
  void insert_file(const Place& place, const Attributes& attributes,
                   const std::vector<FallsSet>& subfiles);
  std::vector<Orphan> drop(const Attributes& attributes);
  void touch(int64_t directory);

  Database database_;
  int32_t servers_;
  int64_t changes_at_sync_ = -1;
};

}  // namespace clf

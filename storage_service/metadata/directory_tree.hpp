// The catalog's table of names: resolves paths in it, lists it and adds entries to it.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "storage_service/metadata/database.hpp"
#include "storage_service/metadata/path.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

inline constexpr uint32_t entry_mode_mask = 07777;

// `attributes` with a new id and the present time.
Attributes new_entry(Attributes attributes);

// For one thread at a time.
class DirectoryTree {
 public:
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

  explicit DirectoryTree(Database& database) : database_(database) {}

  // Nothing if the last name is missing, or with `parents_may_lack` if a parent is.
  std::optional<Attributes> find(const Path& path, Follow follow, bool parents_may_lack = false);
  std::optional<Attributes> find(uint64_t id) { return step_to(id).entry; }
  Attributes get(const Path& path, Follow follow = Follow::yes);
  // Throws Code::stale unless the last name of `path` is, or would be, in the directory `id`.
  void require_directory(const Path& path, uint64_t id);
  // Fills in DirectoryEntry::used.
  using Usage = std::function<UsedSubfiles(const Attributes&)>;
  std::vector<DirectoryEntry> list(const Path& path, const std::string& after, const Usage& usage);
  std::vector<FallsSet> subfiles_of(const Attributes& file, MemoryMeter* meter);
  // For ListFilesRequest and CheckCatalogRequest.
  std::vector<DirectoryEntry> files(std::optional<uint64_t> after, const Usage& usage);
  std::vector<std::string> damage();

  Walk walk(const Path& path, Follow follow, MissingParent missing = MissingParent::fail);
  Step step_to(uint64_t id);

  // These belong in the caller's transaction, as does a walk that makes parents.
  void insert(const Place& place, const Attributes& attributes);
  void add_name(const Place& place, const Attributes& attributes);
  void touch(int64_t entry);

 private:
  Step step_to(const Place& place);
  std::string path_of(uint64_t id);

  Database& database_;
};

}  // namespace clf

#include "storage_service/metadata/catalog.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>

namespace clf {
namespace {

using MissingParent = DirectoryTree::MissingParent;

constexpr int64_t format_version = 2;
constexpr int64_t cache_kib = 16 << 10;
constexpr uint32_t root_mode = 0755;
constexpr uint32_t link_mode = 0777;

constexpr const char* schema = R"(
  CREATE TABLE instance (servers INTEGER NOT NULL);
  CREATE TABLE entries (
    parent INTEGER NOT NULL, name BLOB NOT NULL,
    id INTEGER NOT NULL UNIQUE, directory INTEGER NOT NULL, mode INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    stripe_unit INTEGER NOT NULL, stripe_factor INTEGER NOT NULL, first_server INTEGER NOT NULL,
    layout BLOB NOT NULL, accessed_ns INTEGER NOT NULL, link_target BLOB NOT NULL,
    PRIMARY KEY (parent, name)) WITHOUT ROWID;
  CREATE TABLE partitions (id INTEGER PRIMARY KEY, subfiles BLOB NOT NULL);
)";

}  // namespace

Catalog::Catalog(Disk& disk, const std::string& path, int32_t servers, bool may_be_new,
                 std::atomic<int64_t>& syncs)
    : database_(path), subfiles_(database_, servers) {
  database_.run_script(fmt::format("PRAGMA cache_size = -{}", cache_kib));
  const int64_t version = database_.number("PRAGMA user_version");
  if (version == 0 && !may_be_new) {
    throw Error(Code::malformed, path +
                                     " is missing or empty, but the I/O servers have been in use; "
                                     "restore it, or use a new directory");
  }
  if (version == 0) {
    create_tables(servers);
  } else if (version != 1 && version != format_version) {
    throw Error(Code::unsupported,
                fmt::format("{} has format version {}, but this clf reads versions 1 to {}", path,
                            version, format_version));
  }
  if (const int64_t made_for = database_.number("SELECT servers FROM instance");
      made_for != servers) {
    throw Error(Code::invalid_argument,
                fmt::format("the data of {} is spread over {} servers, so it cannot run with {}",
                            path, made_for, servers));
  }
  if (version == 1) migrate_from_version_1();
  // A predecessor that was killed may have left commits that are not synced yet.
  try {
    database_.write_back();
  } catch (const Error& error) {
    if (!lacks_space(error.code())) throw;
  }
  commits_.emplace(database_, disk, path, syncs);
}

// Version 1 made all subfiles of a file at once, and durably. Its column instance.syncs stays,
// unused, since SQLite before 3.35 cannot drop one.
void Catalog::migrate_from_version_1() {
  Database::Transaction transaction(database_, true);
  database_.run_script(fmt::format(R"(
    ALTER TABLE orphans RENAME TO old_orphans;
    {}
    INSERT INTO orphans SELECT server, file, subfile FROM old_orphans;
    DROP TABLE old_orphans;
    INSERT INTO subfiles
      WITH RECURSIVE parts (file, subfile, factor, first_server) AS (
        SELECT id, 0, stripe_factor, first_server FROM entries WHERE stripe_factor > 0 UNION ALL
        SELECT file, subfile + 1, factor, first_server FROM parts WHERE subfile + 1 < factor)
      SELECT file, subfile, (first_server + subfile) % servers, 0 FROM parts, instance;
    PRAGMA user_version = {})",
                                   SubfileTable::schema, format_version));
  transaction.commit();
}

void Catalog::transact(const std::function<void()>& change) {
  Database::Transaction transaction(database_);
  change();
  transaction.commit();
}

std::optional<Attributes> Catalog::find_file(uint64_t id) {
  const std::optional<Attributes> named = tree_.find(id);
  return named && named->is_file() ? named : subfiles_.find_nameless(id);
}

void Catalog::create_tables(int32_t servers) {
  Database::Transaction transaction(database_, true);
  database_.run_script(fmt::format("{} {} {} PRAGMA user_version = {}", schema, IntentLog::schema,
                                   SubfileTable::schema, format_version));
  database_.run("INSERT INTO instance VALUES (?)", servers);
  tree_.insert({}, new_entry({.directory = true, .mode = root_mode}));
  transaction.commit();
}

void Catalog::make_directory(const Path& path, uint32_t mode, bool parents, uint64_t change) {
  Database::Transaction transaction(database_);
  const auto [place, found] =
      tree_.walk(path, Follow::no, parents ? MissingParent::make : MissingParent::fail).back();
  if (found) {
    if (parents && tree_.find(path, Follow::yes, true).value_or(*found).directory) return;
    throw path.error(EEXIST);
  }
  tree_.add_name(place, new_entry({.directory = true, .mode = mode}));
  intent_log_.commit_with_receipt(transaction, change);
}

void Catalog::make_link(const Path& path, const std::string& target, uint64_t change) {
  check_path_text(target);
  const auto [place, found] = tree_.walk(path, Follow::no).back();
  if (found) throw path.error(EEXIST);
  if (target.empty() || path.must_be_directory()) throw path.error(ENOENT);
  Database::Transaction transaction(database_);
  tree_.add_name(place, new_entry({.mode = link_mode, .link_target = target}));
  intent_log_.commit_with_receipt(transaction, change);
}

Attributes Catalog::set(Attributes entry, const AttributeChange& values, uint64_t change) {
  entry.mode = values.mode.value_or(entry.mode) & entry_mode_mask;
  entry.accessed_ns = values.accessed_ns.value_or(entry.accessed_ns);
  entry.modified_ns = values.modified_ns.value_or(entry.modified_ns);
  Database::Transaction transaction(database_);
  database_.run("UPDATE entries SET mode = ?, accessed_ns = ?, modified_ns = ? WHERE id = ?",
                entry.mode, entry.accessed_ns, entry.modified_ns, stored(entry.id));
  intent_log_.commit_with_receipt(transaction, change, entry.id);
  return entry;
}

void Catalog::insert_file(const Place& place, const Attributes& attributes,
                          const std::vector<FallsSet>& subfiles) {
  tree_.insert(place, attributes);
  if (subfiles.empty()) return;
  const Bytes bytes = encode_all(subfiles);
  database_.run("INSERT INTO partitions VALUES (?, ?)", stored(attributes.id),
                std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
}

void Catalog::create_file(const Path& path, const Ticket& file, bool make_parents,
                          uint64_t change) {
  Database::Transaction transaction(database_);
  const Place place =
      tree_.walk(path, Follow::yes, make_parents ? MissingParent::make : MissingParent::fail)
          .back()
          .place;
  insert_file(place, file.attributes, file.subfiles);
  tree_.touch(place.directory);
  intent_log_.commit_with_receipt(transaction, change, file.attributes.id);
}

Catalog::Dropped Catalog::erase(const Path& path, const Place& place, const Attributes& attributes,
                                const IsKept& is_kept) {
  if (path.names().empty()) throw path.error(EBUSY);
  if (attributes.directory &&
      database_.query("SELECT 1 FROM entries WHERE parent = ?", stored(attributes.id)).next())
    throw path.error(ENOTEMPTY);
  tree_.touch(place.directory);
  return drop(attributes, is_kept(attributes.id));
}

Catalog::Dropped Catalog::drop(const Attributes& attributes, bool kept) {
  database_.run("DELETE FROM entries WHERE id = ?", stored(attributes.id));
  if (!attributes.is_file()) return {};
  if (!attributes.layout.empty())
    database_.run("DELETE FROM partitions WHERE id = ?", stored(attributes.id));
  if (!kept) return {attributes.id, false, subfiles_.orphan(attributes)};
  subfiles_.add_nameless(attributes);
  return {attributes.id, true};
}

Catalog::Dropped Catalog::commit(Database::Transaction& transaction, Dropped dropped,
                                 uint64_t change, uint64_t file) {
  intent_log_.commit_with_receipt(transaction, change, file);
  if (dropped.file != 0) commits_->promise();
  return dropped;
}

// The old file is not kept, since a write to it would be acknowledged and lost.
Catalog::Dropped Catalog::replace_file(uint64_t id, const Ticket& file, uint64_t change,
                                       const std::vector<PendingTruncation>& truncations) {
  const auto [place, old] = tree_.step_to(id);
  if (!old) throw Error(Code::not_found, "the file was deleted meanwhile");
  Database::Transaction transaction(database_);
  Dropped dropped = drop(*old, false);
  subfiles_.remove_nameless(file.attributes.id);
  Attributes attributes = file.attributes;
  attributes.mode = old->mode;
  attributes.accessed_ns = old->accessed_ns;
  insert_file(place, attributes, file.subfiles);
  intent_log_.insert_truncations(truncations);
  return commit(transaction, std::move(dropped), change, attributes.id);
}

Catalog::Dropped Catalog::discard_nameless(const std::vector<uint64_t>& files) {
  Dropped dropped;
  transact([&] {
    for (const uint64_t id : files) {
      if (const auto file = subfiles_.find_nameless(id))
        dropped.servers.merge(subfiles_.orphan(*file));
      subfiles_.remove_nameless(id);
    }
  });
  return dropped;
}

Catalog::Dropped Catalog::remove(const Path& path, bool directory, uint64_t change,
                                 const IsKept& is_kept) {
  const auto [place, entry] = tree_.walk(path, Follow::no).back();
  if (!entry) throw path.error(ENOENT);
  if (!entry->directory && (directory || path.must_be_directory())) throw path.error(ENOTDIR);
  if (entry->directory && !directory) throw path.error(EISDIR);
  Database::Transaction transaction(database_);
  return commit(transaction, erase(path, place, *entry, is_kept), change);
}

Catalog::Dropped Catalog::rename(const Path& from, const Path& to, bool replace, uint64_t change,
                                 const IsKept& is_kept) {
  const auto [source, found] = tree_.walk(from, Follow::no).back();
  const DirectoryTree::Walk way = tree_.walk(to, Follow::no);
  if (!found) throw from.error(ENOENT);
  const Attributes& moved = *found;
  const auto [target, replaced] = way.back();
  if (replaced && !replace) throw to.error(EEXIST);
  if (!moved.directory && from.must_be_directory()) throw from.error(ENOTDIR);
  if (!moved.directory && to.must_be_directory() && !(replaced && replaced->directory))
    throw to.error(ENOTDIR);
  if (replaced && replaced->id == moved.id) return {};
  if (std::ranges::any_of(
          way, [&](const auto& step) { return step.place.directory == stored(moved.id); }))
    throw Error(Code::invalid_argument, fmt::format("cannot move clf:{} into itself", from.text()));
  if (replaced && replaced->directory != moved.directory)
    throw to.error(moved.directory ? ENOTDIR : EISDIR);

  Database::Transaction transaction(database_);
  Dropped dropped = replaced ? erase(to, target, *replaced, is_kept) : Dropped();
  tree_.touch(source.directory);
  tree_.touch(target.directory);
  database_.run("UPDATE entries SET parent = ?, name = ? WHERE id = ?", target.directory,
                target.name, stored(moved.id));
  return commit(transaction, std::move(dropped), change);
}

}  // namespace clf

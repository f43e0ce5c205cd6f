#include "storage_service/metadata/catalog.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>

namespace clf {
namespace {

using MissingParent = DirectoryTree::MissingParent;

constexpr int64_t format_version = 1;
constexpr uint32_t root_mode = 0755;
constexpr uint32_t link_mode = 0777;

constexpr const char* schema = R"(
  CREATE TABLE instance (servers INTEGER NOT NULL, syncs INTEGER NOT NULL);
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

Catalog::Catalog(const std::string& path, int32_t servers, bool may_be_new)
    : database_(path), servers_(servers) {
  const int64_t version = database_.number("PRAGMA user_version");
  if (version == 0 && !may_be_new) {
    throw Error(Code::malformed, path +
                                     " is missing or empty, but the I/O servers have been in use; "
                                     "restore it, or use a new directory");
  }
  if (version == 0) {
    create_tables();
  } else if (version != format_version) {
    throw Error(Code::unsupported,
                fmt::format("{} has format version {}, but this clf reads version {}", path,
                            version, format_version));
  }
  if (const int64_t made_for = database_.number("SELECT servers FROM instance");
      made_for != servers) {
    throw Error(Code::invalid_argument,
                fmt::format("the data of {} is spread over {} servers, so it cannot run with {}",
                            path, made_for, servers));
  }
  // A predecessor that was killed may have left commits that are not synced yet.
  try {
    database_.write_back();
  } catch (const Error& error) {
    if (error.code() != Code::no_space && error.code() != Code::quota) throw;
  }
}

void Catalog::create_tables() {
  Database::Transaction transaction(database_, true);
  database_.run_script(
      fmt::format("{} {} PRAGMA user_version = {}", schema, IntentLog::schema, format_version));
  database_.run("INSERT INTO instance VALUES (?, 0)", servers_);
  tree_.insert({}, new_entry({.directory = true, .mode = root_mode}));
  transaction.commit();
}

void Catalog::make_directory(const Path& path, uint32_t mode, bool parents, uint64_t change) {
  Database::Transaction transaction(database_, false);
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
  Database::Transaction transaction(database_, false);
  tree_.add_name(place, new_entry({.mode = link_mode, .link_target = target}));
  intent_log_.commit_with_receipt(transaction, change);
}

void Catalog::set(const Attributes& entry, const AttributeChange& values, uint64_t change) {
  Database::Transaction transaction(database_, false);
  database_.run("UPDATE entries SET mode = ?, accessed_ns = ?, modified_ns = ? WHERE id = ?",
                values.mode.value_or(entry.mode) & entry_mode_mask,
                values.accessed_ns.value_or(entry.accessed_ns),
                values.modified_ns.value_or(entry.modified_ns), stored(entry.id));
  intent_log_.commit_with_receipt(transaction, change, entry.id);
}

std::vector<Orphan> Catalog::add_orphans(const Attributes& file) {
  std::vector<Orphan> orphans;
  for (int32_t i = 0; i < file.striping.factor; ++i) {
    orphans.push_back({{file.id, static_cast<uint32_t>(i)}, server_of(file.striping, i)});
    intent_log_.add_orphan(orphans.back());
  }
  return orphans;
}

std::vector<Orphan> Catalog::prepare_file(const Attributes& file) {
  Database::Transaction transaction(database_, false);
  auto orphans = add_orphans(file);
  transaction.commit();
  return orphans;
}

void Catalog::insert_file(const Place& place, const Attributes& attributes,
                          const std::vector<FallsSet>& subfiles) {
  tree_.insert(place, attributes);
  intent_log_.adopt(attributes.id);
  if (subfiles.empty()) return;
  const Bytes bytes = encode_all(subfiles);
  database_.run("INSERT INTO partitions VALUES (?, ?)", stored(attributes.id),
                std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
}

void Catalog::name_file(const Path& path, const Ticket& file, bool make_parents, uint64_t change) {
  Database::Transaction transaction(database_, false);
  const Place place =
      tree_.walk(path, Follow::yes, make_parents ? MissingParent::make : MissingParent::fail)
          .back()
          .place;
  insert_file(place, file.attributes, file.subfiles);
  tree_.touch(place.directory);
  intent_log_.commit_with_receipt(transaction, change, file.attributes.id);
}

std::vector<Orphan> Catalog::erase(const Path& path, const Place& place,
                                   const Attributes& attributes) {
  if (path.names().empty()) throw path.error(EBUSY);
  if (attributes.directory &&
      database_.query("SELECT 1 FROM entries WHERE parent = ?", stored(attributes.id)).next())
    throw path.error(ENOTEMPTY);
  tree_.touch(place.directory);
  return drop(attributes);
}

std::vector<Orphan> Catalog::drop(const Attributes& attributes) {
  database_.run("DELETE FROM entries WHERE id = ?", stored(attributes.id));
  database_.run("DELETE FROM partitions WHERE id = ?", stored(attributes.id));
  return add_orphans(attributes);
}

std::vector<Orphan> Catalog::replace_file(uint64_t id, const Ticket& file, uint64_t change,
                                          const std::vector<PendingTruncation>& truncations) {
  const auto [place, old] = tree_.step_to(id);
  if (!old) throw Error(Code::not_found, "the file was deleted meanwhile");
  Database::Transaction transaction(database_, true);
  auto orphans = drop(*old);
  Attributes attributes = file.attributes;
  attributes.mode = old->mode;
  attributes.accessed_ns = old->accessed_ns;
  insert_file(place, attributes, file.subfiles);
  intent_log_.insert_truncations(truncations);
  intent_log_.commit_with_receipt(transaction, change, attributes.id);
  return orphans;
}

// Durable when it drops a file, or power loss could bring back a name whose data is gone.
std::vector<Orphan> Catalog::remove(const Path& path, bool directory, uint64_t change) {
  const auto [place, entry] = tree_.walk(path, Follow::no).back();
  if (!entry) throw path.error(ENOENT);
  if (!entry->directory && (directory || path.must_be_directory())) throw path.error(ENOTDIR);
  if (entry->directory && !directory) throw path.error(EISDIR);
  Database::Transaction transaction(database_, entry->is_file());
  auto orphans = erase(path, place, *entry);
  intent_log_.commit_with_receipt(transaction, change);
  return orphans;
}

std::vector<Orphan> Catalog::rename(const Path& from, const Path& to, bool replace,
                                    uint64_t change) {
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

  Database::Transaction transaction(database_, replaced && replaced->is_file());
  auto orphans = replaced ? erase(to, target, *replaced) : std::vector<Orphan>();
  tree_.touch(source.directory);
  tree_.touch(target.directory);
  database_.run("UPDATE entries SET parent = ?, name = ? WHERE id = ?", target.directory,
                target.name, stored(moved.id));
  intent_log_.commit_with_receipt(transaction, change);
  return orphans;
}

// SQLite syncs its log only for a transaction that changes something.
void Catalog::sync() {
  if (changes_at_sync_ == database_.changes()) return;
  Database::Transaction transaction(database_, true);
  database_.run("UPDATE instance SET syncs = syncs + 1");
  transaction.commit();
  changes_at_sync_ = database_.changes();
}

}  // namespace clf

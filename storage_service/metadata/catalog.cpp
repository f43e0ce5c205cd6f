#include "storage_service/metadata/catalog.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <chrono>

#include "rdma_transport/key.hpp"

namespace clf {
namespace {

constexpr int64_t format_version = 1;
constexpr uint32_t permission_bits = 07777;
constexpr uint32_t parent_mode = 0755;

constexpr const char* schema = R"(
  CREATE TABLE instance (servers INTEGER NOT NULL, syncs INTEGER NOT NULL);
  CREATE TABLE entries (
    parent INTEGER NOT NULL, name BLOB NOT NULL,
    id INTEGER NOT NULL UNIQUE, directory INTEGER NOT NULL, mode INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    stripe_unit INTEGER NOT NULL, stripe_factor INTEGER NOT NULL, first_server INTEGER NOT NULL,
    layout BLOB NOT NULL,
    PRIMARY KEY (parent, name)) WITHOUT ROWID;
  CREATE TABLE partitions (id INTEGER PRIMARY KEY, subfiles BLOB NOT NULL);
  CREATE TABLE orphans (
    file INTEGER NOT NULL, subfile INTEGER NOT NULL, server INTEGER NOT NULL,
    PRIMARY KEY (file, subfile)) WITHOUT ROWID;
)";

// SQLite's integers are signed.
int64_t stored(uint64_t id) {
  return static_cast<int64_t>(id);
}

int64_t now_ns() {
  return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

// From a row of SELECT * FROM entries.
Attributes attributes_in(const Database::Rows& row) {
  return {.id = static_cast<uint64_t>(row.number(2)),
          .directory = row.number(3) != 0,
          .mode = static_cast<uint32_t>(row.number(4)),
          .modified_ns = row.number(5),
          .striping = {row.number(6), static_cast<int32_t>(row.number(7)),
                       static_cast<int32_t>(row.number(8))},
          .layout = row.bytes(9)};
}

Attributes new_directory(uint32_t mode) {
  return {.id = random_id(), .directory = true, .mode = mode};
}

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
}

void Catalog::create_tables() {
  Database::Transaction transaction(database_, true);
  database_.run_script(fmt::format("{} PRAGMA user_version = {}", schema, format_version));
  database_.run("INSERT INTO instance VALUES (?, 0)", servers_);
  insert({}, new_directory(parent_mode));
  transaction.commit();
}

std::optional<Attributes> Catalog::at(const Place& place) {
  auto rows = database_.query("SELECT * FROM entries WHERE parent = ? AND name = ?",
                              place.directory, place.name);
  return rows.next() ? std::optional(attributes_in(rows)) : std::nullopt;
}

std::optional<Catalog::Place> Catalog::place_of(const Path& path, MissingParent missing) {
  Place place;
  for (const std::string& name : path.names()) {
    std::optional<Attributes> parent = at(place);
    if (!parent) {
      if (missing == MissingParent::stop) return std::nullopt;
      if (missing == MissingParent::fail) throw path.error(ENOENT);
      parent = new_directory(parent_mode);
      insert(place, *parent);
    }
    if (!parent->directory) throw path.error(ENOTDIR);
    place = {stored(parent->id), name};
  }
  return place;
}

std::optional<Attributes> Catalog::find(const Path& path, bool parents_may_lack) {
  const auto place = place_of(path, parents_may_lack ? MissingParent::stop : MissingParent::fail);
  auto found = place ? at(*place) : std::nullopt;
  if (found && !found->directory && path.must_be_directory()) throw path.error(ENOTDIR);
  return found;
}

Attributes Catalog::get(const Path& path) {
  const auto found = find(path);
  if (!found) throw path.error(ENOENT);
  return *found;
}

std::vector<DirectoryEntry> Catalog::list(const Path& path, const std::string& after,
                                          size_t limit) {
  const Attributes directory = get(path);
  if (!directory.directory) throw path.error(ENOTDIR);
  std::vector<DirectoryEntry> entries;
  auto rows =
      database_.query("SELECT * FROM entries WHERE parent = ? AND name > ? ORDER BY name LIMIT ?",
                      stored(directory.id), after, static_cast<int64_t>(limit));
  while (rows.next()) entries.push_back({rows.bytes(1), attributes_in(rows)});
  return entries;
}

void Catalog::touch(int64_t directory) {
  database_.run("UPDATE entries SET modified_ns = ? WHERE id = ?", now_ns(), directory);
}

void Catalog::insert(const Place& place, const Attributes& attributes) {
  const Striping& striping = attributes.striping;
  database_.run("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", place.directory,
                place.name, stored(attributes.id), attributes.directory,
                attributes.mode & permission_bits, now_ns(), striping.unit, striping.factor,
                striping.first, attributes.layout);
  touch(place.directory);
}

void Catalog::make_directory(const Path& path, uint32_t mode, bool parents) {
  Database::Transaction transaction(database_, false);
  const Place place = place_of(path, parents ? MissingParent::make : MissingParent::fail).value();
  if (const auto found = at(place)) {
    if (parents && found->directory) return;
    throw path.error(EEXIST);
  }
  insert(place, new_directory(mode));
  transaction.commit();
}

std::vector<Orphan> Catalog::add_orphans(const Attributes& file) {
  std::vector<Orphan> orphans;
  for (int32_t i = 0; i < file.striping.factor; ++i) {
    orphans.push_back({{file.id, static_cast<uint32_t>(i)}, server_of(file.striping, i)});
    database_.run("INSERT INTO orphans VALUES (?, ?, ?)", stored(file.id), i,
                  orphans.back().server);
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
  insert(place, attributes);
  database_.run("DELETE FROM orphans WHERE file = ?", stored(attributes.id));
  if (subfiles.empty()) return;
  ByteWriter writer;
  put(writer, subfiles);
  const Bytes bytes = writer.take();
  database_.run("INSERT INTO partitions VALUES (?, ?)", stored(attributes.id),
                std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size()));
}

void Catalog::name_file(const Path& path, const Ticket& file, bool make_parents) {
  Database::Transaction transaction(database_, false);
  insert_file(place_of(path, make_parents ? MissingParent::make : MissingParent::fail).value(),
              file.attributes, file.subfiles);
  transaction.commit();
}

std::vector<Orphan> Catalog::erase(const Path& path, const Place& place,
                                   const Attributes& attributes) {
  if (path.names().empty()) throw path.error(EBUSY);
  if (attributes.directory && !list(path, "", 1).empty()) throw path.error(ENOTEMPTY);
  touch(place.directory);
  return drop(attributes);
}

std::vector<Orphan> Catalog::drop(const Attributes& attributes) {
  database_.run("DELETE FROM entries WHERE id = ?", stored(attributes.id));
  database_.run("DELETE FROM partitions WHERE id = ?", stored(attributes.id));
  return add_orphans(attributes);
}

std::vector<Orphan> Catalog::replace_file(uint64_t id, const Ticket& file) {
  Database::Transaction transaction(database_, true);
  Place place;
  Attributes old;
  {
    auto rows = database_.query("SELECT * FROM entries WHERE id = ?", stored(id));
    if (!rows.next()) throw Error(Code::not_found, "the file was deleted meanwhile");
    place = {rows.number(0), rows.bytes(1)};
    old = attributes_in(rows);
  }
  auto orphans = drop(old);
  Attributes attributes = file.attributes;
  attributes.mode = old.mode;
  insert_file(place, attributes, file.subfiles);
  transaction.commit();
  return orphans;
}

std::vector<FallsSet> Catalog::subfiles_of(const Attributes& file) {
  if (file.layout.empty()) return {};
  auto rows = database_.query("SELECT subfiles FROM partitions WHERE id = ?", stored(file.id));
  if (!rows.next()) throw Error(Code::malformed, "the catalog lacks a file's layout");
  const std::string bytes = rows.bytes(0);
  ByteReader reader(std::as_bytes(std::span(bytes)));
  return get_rest<std::vector<FallsSet>>(reader);
}

// Durable when it drops a file, or power loss could bring back a name whose data is gone.
std::vector<Orphan> Catalog::remove(const Path& path, bool directory) {
  const Attributes attributes = get(path);
  if (attributes.directory != directory) throw path.error(directory ? ENOTDIR : EISDIR);
  Database::Transaction transaction(database_, !directory);
  auto orphans = erase(path, place_of(path, MissingParent::fail).value(), attributes);
  transaction.commit();
  return orphans;
}

std::vector<Orphan> Catalog::rename(const Path& from, const Path& to) {
  const Attributes moved = get(from);
  const std::optional<Attributes> replaced = find(to);
  if (replaced && replaced->id == moved.id) return {};
  if (to.is_below(from)) {
    throw Error(Code::invalid_argument, fmt::format("cannot move clf:{} into itself", from.text()));
  }
  if (replaced && replaced->directory != moved.directory) {
    throw to.error(moved.directory ? ENOTDIR : EISDIR);
  }
  if (!moved.directory && to.must_be_directory()) throw to.error(ENOTDIR);

  Database::Transaction transaction(database_, replaced && !replaced->directory);
  const Place target = place_of(to, MissingParent::fail).value();
  auto orphans = replaced ? erase(to, target, *replaced) : std::vector<Orphan>();
  touch(place_of(from, MissingParent::fail).value().directory);
  touch(target.directory);
  database_.run("UPDATE entries SET parent = ?, name = ? WHERE id = ?", target.directory,
                target.name, stored(moved.id));
  transaction.commit();
  return orphans;
}

std::vector<Orphan> Catalog::orphans_on(int32_t server) {
  std::vector<Orphan> orphans;
  auto rows = database_.query("SELECT file, subfile FROM orphans WHERE server = ?", server);
  while (rows.next()) {
    orphans.push_back(
        {{static_cast<uint64_t>(rows.number(0)), static_cast<uint32_t>(rows.number(1))}, server});
  }
  return orphans;
}

void Catalog::forget(const std::vector<Orphan>& removed) {
  Database::Transaction transaction(database_, false);
  for (const auto& [subfile, server] : removed) {
    database_.run("DELETE FROM orphans WHERE file = ? AND subfile = ?", stored(subfile.file),
                  subfile.index);
  }
  transaction.commit();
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

#include "storage_service/metadata/subfile_table.hpp"

#include <numeric>

namespace clf {
namespace {

std::vector<SubfileId> subfiles_in(Database::Rows rows) {
  std::vector<SubfileId> subfiles;
  while (subfiles.size() < subfile_batch_size && rows.next())
    subfiles.push_back(
        {static_cast<uint64_t>(rows.number(0)), static_cast<uint32_t>(rows.number(1))});
  return subfiles;
}

// Where a listing starts. No file has the id 0.
std::pair<int64_t, int64_t> key_after(SubfileId after) {
  if (after.file == 0) return {INT64_MIN, -1};
  return {stored(after.file), after.index};
}

}  // namespace

// `boot` is 0 in a settled record.
const char* const SubfileTable::schema = R"(
  CREATE TABLE subfiles (
    file INTEGER NOT NULL, subfile INTEGER NOT NULL, server INTEGER NOT NULL, boot INTEGER NOT NULL,
    PRIMARY KEY (file, subfile)) WITHOUT ROWID;
  CREATE INDEX unsettled ON subfiles (server) WHERE boot != 0;
  CREATE TABLE nameless (
    file INTEGER PRIMARY KEY, stripe_factor INTEGER NOT NULL, first_server INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL);
  CREATE TABLE orphans (
    server INTEGER NOT NULL, file INTEGER NOT NULL, subfile INTEGER NOT NULL,
    PRIMARY KEY (server, file, subfile)) WITHOUT ROWID;
)";

SubfileTable::SubfileTable(Database& database, int32_t servers)
    : database_(database), servers_(servers) {
  for (int32_t i = 0; i < servers; ++i) unreported_.insert(i);
}

UsedSubfiles SubfileTable::used(const Attributes& file) {
  if (!file.is_file()) return std::nullopt;
  std::set<uint32_t> used;
  for (auto rows = database_.query("SELECT subfile FROM subfiles WHERE file = ?", stored(file.id));
       rows.next();) {
    used.insert(used.end(), static_cast<uint32_t>(rows.number(0)));
  }
  for (int32_t i = 0; !unreported_.empty() && i < file.striping.factor; ++i) {
    if (unreported_.contains(server_of(file.striping, i))) used.insert(i);
  }
  if (std::ssize(used) >= file.striping.factor) return std::nullopt;
  return std::vector(used.begin(), used.end());
}

SubfileRecord SubfileTable::find(SubfileId subfile, uint64_t boot) {
  auto rows = database_.query("SELECT boot FROM subfiles WHERE file = ? AND subfile = ?",
                              stored(subfile.file), subfile.index);
  if (!rows.next()) return SubfileRecord::none;
  if (rows.number(0) == 0) return SubfileRecord::settled;
  return rows.number(0) == stored(boot) ? SubfileRecord::unsettled : SubfileRecord::none;
}

bool SubfileTable::is_recorded(SubfileId subfile) {
  return database_
      .query("SELECT 1 FROM subfiles WHERE file = ? AND subfile = ?", stored(subfile.file),
             subfile.index)
      .next();
}

void SubfileTable::record(SubfileId subfile, int32_t server, uint64_t boot) {
  database_.run("REPLACE INTO subfiles VALUES (?, ?, ?, ?)", stored(subfile.file), subfile.index,
                server, stored(boot));
}

void SubfileTable::settle(SubfileId subfile) {
  database_.run("UPDATE subfiles SET boot = 0 WHERE file = ? AND subfile = ? AND boot != 0",
                stored(subfile.file), subfile.index);
}

std::vector<SubfileId> SubfileTable::unsettled_on(int32_t server, SubfileId after) {
  const auto [file, index] = key_after(after);
  return subfiles_in(database_.query(
      "SELECT file, subfile FROM subfiles INDEXED BY unsettled "
      "WHERE boot != 0 AND server = ? AND (file, subfile) > (?, ?) ORDER BY file, subfile",
      server, file, index));
}

bool SubfileTable::has_unsettled(int32_t server, uint64_t boot) {
  return database_
      .query(
          "SELECT 1 FROM subfiles INDEXED BY unsettled "
          "WHERE boot != 0 AND server = ? AND boot = ?",
          server, stored(boot))
      .next();
}

void SubfileTable::add_nameless(const Attributes& file) {
  database_.run("INSERT INTO nameless VALUES (?, ?, ?, ?)", stored(file.id), file.striping.factor,
                file.striping.first, file.modified_ns);
}

void SubfileTable::remove_nameless(uint64_t file) {
  database_.run("DELETE FROM nameless WHERE file = ?", stored(file));
}

std::optional<Attributes> SubfileTable::find_nameless(uint64_t file) {
  auto rows = database_.query("SELECT * FROM nameless WHERE file = ?", stored(file));
  if (!rows.next()) return std::nullopt;
  return Attributes{.id = file,
                    .modified_ns = rows.number(3),
                    .striping = {.factor = static_cast<int32_t>(rows.number(1)),
                                 .first = static_cast<int32_t>(rows.number(2))}};
}

std::vector<uint64_t> SubfileTable::nameless() {
  std::vector<uint64_t> files;
  for (auto rows = database_.query("SELECT file FROM nameless"); rows.next();)
    files.push_back(rows.number(0));
  return files;
}

std::set<int32_t> SubfileTable::orphan(const Attributes& file) {
  UsedSubfiles subfiles = used(file);
  if (!subfiles) {
    subfiles.emplace(file.striping.factor);
    std::iota(subfiles->begin(), subfiles->end(), 0);
  }
  std::set<int32_t> servers;
  for (const uint32_t index : *subfiles) {
    const int32_t server = server_of(file.striping, index);
    add_orphan(server, {file.id, index});
    servers.insert(server);
  }
  database_.run("DELETE FROM subfiles WHERE file = ?", stored(file.id));
  return servers;
}

std::vector<SubfileId> SubfileTable::orphans_on(int32_t server, SubfileId after) {
  const auto [file, index] = key_after(after);
  return subfiles_in(
      database_.query("SELECT file, subfile FROM orphans "
                      "WHERE server = ? AND (file, subfile) > (?, ?) ORDER BY file, subfile",
                      server, file, index));
}

void SubfileTable::add_orphan(int32_t server, SubfileId subfile) {
  database_.run("INSERT OR IGNORE INTO orphans VALUES (?, ?, ?)", server, stored(subfile.file),
                subfile.index);
}

void SubfileTable::forget_orphan(int32_t server, SubfileId subfile) {
  database_.run("DELETE FROM orphans WHERE server = ? AND file = ? AND subfile = ?", server,
                stored(subfile.file), subfile.index);
}

bool SubfileTable::is_orphan(int32_t server, SubfileId subfile) {
  return database_
      .query("SELECT 1 FROM orphans WHERE server = ? AND file = ? AND subfile = ?", server,
             stored(subfile.file), subfile.index)
      .next();
}

}  // namespace clf

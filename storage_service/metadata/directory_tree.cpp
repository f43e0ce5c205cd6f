#include "storage_service/metadata/directory_tree.hpp"

#include <fmt/core.h>

#include <atomic>
#include <cerrno>
#include <deque>

#include "base/file_time.hpp"
#include "base/ids.hpp"
#include "storage_service/protocol/manager_requests.hpp"

namespace clf {
namespace {

constexpr int max_links_in_a_path = 40;
constexpr uint32_t parent_mode = 0755;

// From a row of SELECT * FROM entries.
Attributes attributes_in(const Database::Rows& row) {
  return {.id = static_cast<uint64_t>(row.number(2)),
          .directory = row.number(3) != 0,
          .mode = static_cast<uint32_t>(row.number(4)),
          .modified_ns = row.number(5),
          .striping = {row.number(6), static_cast<int32_t>(row.number(7)),
                       static_cast<int32_t>(row.number(8))},
          .layout = row.bytes(9),
          .accessed_ns = row.number(10),
          .link_target = row.bytes(11)};
}

Error leads_outside(const Path& path) {
  return {Code::not_found, fmt::format("clf:{}: a symbolic link leads out of clf", path.text())};
}

}  // namespace

// Ids count up from a random start, so that new rows share their pages in the tables ordered by id.
Attributes new_entry(Attributes attributes) {
  static std::atomic<uint64_t> next_id = random_id();
  attributes.id = next_id++;
  attributes.mode &= entry_mode_mask;
  attributes.modified_ns = attributes.accessed_ns = now_ns();
  return attributes;
}

void DirectoryTree::touch(int64_t entry) {
  database_.run("UPDATE entries SET modified_ns = ? WHERE id = ?", now_ns(), entry);
}

void DirectoryTree::insert(const Place& place, const Attributes& attributes) {
  if (place.name.size() > max_name_length)
    throw Error(Code::bad_name, "a symbolic link leads to a name that is too long");
  const Striping& striping = attributes.striping;
  database_.run("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", place.directory,
                place.name, stored(attributes.id), attributes.directory, attributes.mode,
                attributes.modified_ns, striping.unit, striping.factor, striping.first,
                attributes.layout, attributes.accessed_ns, attributes.link_target);
}

void DirectoryTree::add_name(const Place& place, const Attributes& attributes) {
  insert(place, attributes);
  touch(place.directory);
}

DirectoryTree::Step DirectoryTree::step_to(const Place& place) {
  auto rows = database_.query("SELECT * FROM entries WHERE parent = ? AND name = ?",
                              place.directory, place.name);
  return {place, rows.next() ? std::optional(attributes_in(rows)) : std::nullopt};
}

DirectoryTree::Step DirectoryTree::step_to(uint64_t id) {
  auto rows = database_.query("SELECT * FROM entries WHERE id = ?", stored(id));
  if (!rows.next()) return {};
  return {{rows.number(0), rows.bytes(1)}, attributes_in(rows)};
}

DirectoryTree::Walk DirectoryTree::walk(const Path& path, Follow follow, MissingParent missing) {
  try {
    database_.recover();  // Or a restart could revive a change that this finds absent.
  } catch (const Error&) {
    // While the disk refuses, the files should at least be readable.
  }
  Walk steps{step_to(Place())};
  std::deque<std::string> ahead(path.names().begin(), path.names().end());
  for (int links = 0; !ahead.empty();) {
    auto& [place, parent] = steps.back();
    if (!parent) {
      if (missing == MissingParent::stop) return steps;
      if (missing == MissingParent::fail) throw path.error(ENOENT);
      parent = new_entry({.directory = true, .mode = parent_mode});
      add_name(place, *parent);
    }
    if (!parent->directory) throw path.error(ENOTDIR);
    const std::string name = std::move(ahead.front());
    ahead.pop_front();
    if (name.empty() || name == ".") continue;
    if (name == "..") {
      if (steps.size() == 1) throw leads_outside(path);
      steps.pop_back();
      continue;
    }
    Step next = step_to({stored(parent->id), name});
    if (!next.entry || !next.entry->is_link() || (ahead.empty() && follow == Follow::no)) {
      steps.push_back(std::move(next));
      continue;
    }
    if (++links > max_links_in_a_path) throw path.error(ELOOP);
    if (next.entry->link_target.starts_with('/')) throw leads_outside(path);
    const std::vector<std::string> target = split_path(next.entry->link_target);
    ahead.insert(ahead.begin(), target.begin(), target.end());
  }
  return steps;
}

std::optional<Attributes> DirectoryTree::find(const Path& path, Follow follow,
                                              bool parents_may_lack) {
  auto found = walk(path, path.must_be_directory() ? Follow::yes : follow,
                    parents_may_lack ? MissingParent::stop : MissingParent::fail)
                   .back()
                   .entry;
  if (found && !found->directory && path.must_be_directory()) throw path.error(ENOTDIR);
  return found;
}

Attributes DirectoryTree::get(const Path& path, Follow follow) {
  const auto found = find(path, follow);
  if (!found) throw path.error(ENOENT);
  return *found;
}

void DirectoryTree::require_directory(const Path& path, uint64_t id) {
  try {
    if (walk(path, Follow::no).back().place.directory == stored(id)) return;
  } catch (const Error& error) {
    if (!is_lookup_failure(error.code())) throw;
  }
  throw Error(Code::stale,
              fmt::format("the directory of clf:{} was moved, removed or replaced while in use",
                          path.text()));
}

std::vector<DirectoryEntry> DirectoryTree::list(const Path& path, const std::string& after,
                                                const Usage& usage) {
  const Attributes directory = get(path);
  if (!directory.directory) throw path.error(ENOTDIR);
  std::vector<DirectoryEntry> entries;
  auto rows = database_.query("SELECT * FROM entries WHERE parent = ? AND name > ? ORDER BY name",
                              stored(directory.id), after);
  for (PageMeasure page; !page.full() && rows.next(); page.add(entries.back())) {
    const Attributes entry = attributes_in(rows);
    entries.push_back({rows.bytes(1), entry, usage ? usage(entry) : UsedSubfiles()});
  }
  return entries;
}

std::vector<FallsSet> DirectoryTree::subfiles_of(const Attributes& file, MemoryMeter* meter) {
  if (file.layout.empty()) return {};
  auto rows = database_.query("SELECT subfiles FROM partitions WHERE id = ?", stored(file.id));
  if (!rows.next()) throw Error(Code::malformed, "the catalog lacks a file's layout");
  const std::string bytes = rows.bytes(0);
  ByteReader reader(std::as_bytes(std::span(bytes)), max_decoded_size, meter);
  reader.charge(bytes.size());  // For the reply that will carry them.
  return get_rest<std::vector<FallsSet>>(reader);
}

// Renames can make a path longer than any that could be asked for. Its start is then left out.
std::string DirectoryTree::path_of(uint64_t id) {
  std::string path;
  for (Step step = step_to(id); step.place.directory != 0;
       step = step_to(static_cast<uint64_t>(step.place.directory))) {
    if (path.size() > max_path_length) return "/..." + path;
    path.insert(0, "/" + step.place.name);
  }
  return path;
}

std::vector<DirectoryEntry> DirectoryTree::files(std::optional<uint64_t> after,
                                                 const Usage& usage) {
  std::vector<DirectoryEntry> entries;
  auto rows = database_.query(
      "SELECT * FROM entries WHERE id >= ?1 AND (id > ?1 OR ?2) AND stripe_factor > 0 "
      "ORDER BY id",
      after ? stored(*after) : INT64_MIN, !after);
  for (PageMeasure page; !page.full() && rows.next(); page.add(entries.back())) {
    const Attributes file = attributes_in(rows);
    entries.push_back({path_of(file.id), file, usage(file)});
  }
  return entries;
}

std::vector<std::string> DirectoryTree::damage() {
  std::vector<std::string> found;
  try {
    for (auto rows = database_.query("PRAGMA integrity_check(20)"); rows.next();) {
      if (rows.bytes(0) != "ok") found.push_back(rows.bytes(0));
    }
    const int64_t unreachable = database_.number(
        "WITH RECURSIVE reached(id) AS (SELECT id FROM entries WHERE parent = 0 UNION "
        "  SELECT entries.id FROM entries JOIN reached ON parent = reached.id) "
        "SELECT (SELECT count(*) FROM entries) - count(*) FROM reached");
    if (unreachable > 0)
      found.push_back(fmt::format("{} names cannot be reached from the root", unreachable));
    const int64_t bare = database_.number(
        "SELECT count(*) FROM entries WHERE length(layout) > 0 "
        "AND id NOT IN (SELECT id FROM partitions)");
    if (bare > 0) found.push_back(fmt::format("{} files lack their layout", bare));
  } catch (const Error& error) {
    found.emplace_back(error.what());
  }
  return found;
}

}  // namespace clf

#include "tests/faults/name_tree.hpp"

#include <algorithm>

namespace clf::faults {
namespace {

using Kind = Entry::Kind;

constexpr int max_links_in_a_path = 40;

bool lies_within(const std::string& path, const std::string& top) {
  return path == top || path.starts_with(top + "/");
}

}  // namespace

std::string NameTree::join(const std::string& directory, int name) {
  return directory + (directory.empty() ? "" : "/") + std::to_string(name);
}

Entry NameTree::at(const std::string& path) const {
  if (path.empty()) return {Kind::directory};
  const auto found = entries_.find(path);
  return found == entries_.end() ? Entry() : found->second;
}

// Each name is one digit.
NameTree::Place NameTree::find(const Path& path, bool follow_last) const {
  std::string reached;
  std::string ahead = path.text();
  for (int links = 0; !ahead.empty();) {
    if (at(reached).kind != Kind::directory)
      return {at(reached).kind == Kind::none ? Code::not_found : Code::not_a_directory};
    const std::string next = join(reached, ahead[0] - '0');
    const bool last = ahead.size() == 1;
    if (const Entry entry = at(next); entry.kind == Kind::link && (!last || follow_last)) {
      if (++links > max_links_in_a_path) return {Code::link_loop};
      ahead.replace(0, 1, entry.target.text());
    } else {
      reached = next;
      ahead.erase(0, 2);
    }
  }
  return {.path = reached, .entry = at(reached)};
}

std::array<Entry, name_count> NameTree::list(const std::string& directory) const {
  std::array<Entry, name_count> listing;
  for (int name = 0; name < name_count; ++name) listing.at(name) = at(join(directory, name));
  return listing;
}

NameTree::Effect NameTree::add(const Place& place, const Entry& entry) {
  if (place.entry.kind != Kind::none) return {Code::exists};
  entries_[place.path] = entry;
  return {.changed = true, .file = entry.kind == Kind::file ? entry.maker : 0};
}

NameTree::Effect NameTree::open(const Call& call, const Place& place) {
  if (call.verb == Verb::create_exclusive ||
      (call.verb == Verb::create && place.entry.kind == Kind::none))
    return add(place, {Kind::file, call.number});
  if (place.entry.kind == Kind::file) return {.file = place.entry.maker};
  return {place.entry.kind == Kind::none ? Code::not_found : Code::is_a_directory};
}

NameTree::Effect NameTree::remove(const Place& place, bool directory) {
  if (place.entry.kind == Kind::none) return {Code::not_found};
  if ((place.entry.kind == Kind::directory) != directory)
    return {directory ? Code::not_a_directory : Code::is_a_directory};
  if (list(place.path) != std::array<Entry, name_count>()) return {Code::not_empty};
  entries_.erase(place.path);
  return {.changed = true, .drops_file = place.entry.kind == Kind::file};
}

NameTree::Effect NameTree::rename(const Place& from, const Place& to, bool replace) {
  if (to.code != Code{}) return {to.code};
  if (from.entry.kind == Kind::none) return {Code::not_found};
  if (to.entry.kind != Kind::none && !replace) return {Code::exists};
  if (to.path == from.path) return {.changed = true};
  if (lies_within(to.path, from.path)) return {Code::invalid_argument};
  const Effect effect = to.entry.kind == Kind::none
                            ? Effect{.changed = true}
                            : remove(to, from.entry.kind == Kind::directory);
  if (effect.code != Code{}) return effect;
  Entries moved;
  for (const auto& [path, entry] : entries_)
    moved[lies_within(path, from.path) ? to.path + path.substr(from.path.size()) : path] = entry;
  entries_ = std::move(moved);
  return effect;
}

NameTree::Effect NameTree::apply(const Call& call) {
  const Place place = find(
      call.path, call.verb == Verb::open || call.verb == Verb::create || call.verb == Verb::list);
  if (place.code != Code{}) return {place.code};
  switch (call.verb) {
    case Verb::remove:
    case Verb::remove_directory:
      return remove(place, call.verb == Verb::remove_directory);
    case Verb::rename:
    case Verb::rename_if_free:
      return rename(place, find(call.other_path, false), call.verb == Verb::rename);
    case Verb::link:
      return add(place, {.kind = Kind::link, .target = call.other_path});
    case Verb::make_directory:
      return add(place, {Kind::directory, call.number});
    case Verb::list:
      if (place.entry.kind == Kind::directory) return {.listing = list(place.path)};
      return {place.entry.kind == Kind::none ? Code::not_found : Code::not_a_directory};
    default:
      return open(call, place);
  }
}

int NameTree::file_at(const Path& path) const {
  const Entry entry = find(path, true).entry;
  return entry.kind == Kind::file ? entry.maker : 0;
}

bool NameTree::has_file(int file) const {
  return std::ranges::any_of(entries_, [&](const auto& each) {
    return each.second == Entry{Kind::file, file};
  });
}

}  // namespace clf::faults

#include "tools/job/earlier_files.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/copy/paths.hpp"
#include "tools/copy/staged_mark.hpp"
#include "tools/job/file_tree.hpp"
#include "tools/terminal/output.hpp"

namespace clf {
namespace {

using Type = Node::Type;

// Keeping every staged file would fill the disks of a user who runs one job again and again.
void vacate(Place& place, const std::string& path, const Node& node) {
  if (node.type == Type::file &&
      staged_direction(node.accessed_ns, place.open(path)->state().node.modified_ns)) {
    report(fmt::format("deleting the older clf:{}, of which staging had a local copy", path));
    return place.remove(path, node.type);
  }
  for (int number = 1;; ++number) {
    const std::string numbered = fmt::format("{}.{}", path, number);
    if (place.find(numbered, Follow::no)) continue;
    report(fmt::format("the older clf:{} is now clf:{}", path, numbered));
    return place.rename(path, numbered);
  }
}

// An older entry may have the name `to`, or be a file where a directory above it must be.
void move_making_room(Place& place, const std::string& from, const std::string& to) {
  for (size_t end = 0; end != std::string::npos;) {
    end = to.find('/', end + 1);
    const std::string path = to.substr(0, end);
    const std::optional<Node> node = place.find(path, Follow::no);
    if (node && (path == to || !node->is_directory())) vacate(place, path, *node);
  }
  make_parents(place, to);
  place.rename(from, to);
}

bool is_free(Place& place, const std::string& path) {
  try {
    return !place.find(path, Follow::no);
  } catch (const Error& error) {
    if (error.code() != Code::not_a_directory) throw;
    return false;
  }
}

void put_back(Place& place, const NamedNode& hidden, const std::vector<Claim>& running) {
  if (hidden.node.is_directory()) {
    if (place.list(hidden.name).empty()) place.remove(hidden.name, Type::directory);
    return;
  }
  const std::string path = hidden.name.substr(hidden_directory.size());
  if (std::ranges::any_of(running, [&](const Claim& claim) { return claim.covers(path); })) return;
  move_making_room(place, hidden.name,
                   is_free(place, path) ? path : std::string(set_aside_directory) + path);
}

}  // namespace

std::string set_aside(Place& place, const std::string& path) {
  std::string aside = std::string(set_aside_directory) + path;
  move_making_room(place, path, aside);
  return aside;
}

void hide(Place& place, const std::string& path) {
  move_making_room(place, path, std::string(hidden_directory) + path);
}

void put_back_hidden(Place& place, const std::vector<Claim>& running) {
  const std::vector<NamedNode> hidden = walk(place, std::string(hidden_directory));
  if (hidden.empty()) return;
  for (auto entry = hidden.rbegin(); entry != hidden.rend(); ++entry) {
    try {
      put_back(place, *entry, running);
    } catch (const Error& error) {
      if (ends_all_work(error)) throw;
      report(error.within("cannot put back clf:" + entry->name).what());
    }
  }
  const std::string top(set_aside_directory);
  if (place.list(top).empty()) place.remove(top, Type::directory);
}

}  // namespace clf

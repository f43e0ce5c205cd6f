#include "tools/mount/node_table.hpp"

#include "base/error.hpp"

namespace clf {

void NodeTable::note(const Place& place, const Attributes& attributes) {
  const MutexLock lock(mutex_);
  put(attributes.id, place);
  Node& node = nodes_[attributes.id];
  node.last_seen = attributes;
  node.kernel_size.note_attributes(attributes.size);
  // What seemed to be replaced had been moved away by another client.
  node.removed = false;
  ++node.references;
}

void NodeTable::forget(NodeId id, uint64_t references) {
  const MutexLock lock(mutex_);
  const auto found = nodes_.find(id);
  if (found == nodes_.end() || id == root_node) return;
  Node& node = found->second;
  node.references -= references;
  if (node.references != 0) return;
  if (node.place) places_.erase(*node.place);
  nodes_.erase(found);
}

void NodeTable::remove(const Place& place) {
  const MutexLock lock(mutex_);
  if (Node* node = vacate(place)) node->removed = true;
}

void NodeTable::move(const Place& from, const Place& to) {
  const MutexLock lock(mutex_);
  if (Node* replaced = vacate(to)) replaced->removed = true;
  if (const auto moved = places_.find(from); moved != places_.end()) put(moved->second, to);
}

std::string NodeTable::path(NodeId id) const {
  const MutexLock lock(mutex_);
  std::string path;
  while (id != root_node) {
    const Place& place = place_of(id);
    path.insert(0, "/" + place.name);
    id = place.directory;
  }
  return path.empty() ? "/" : path;
}

std::string NodeTable::path(const Place& place) const {
  return (place.directory == root_node ? "" : path(place.directory)) + "/" + place.name;
}

std::shared_ptr<OpenNode> NodeTable::open_node(NodeId id) const {
  const MutexLock lock(mutex_);
  const auto found = nodes_.find(id);
  return found == nodes_.end() ? nullptr : found->second.open.lock();
}

std::vector<NodeId> NodeTable::open_nodes() const {
  const MutexLock lock(mutex_);
  std::vector<NodeId> ids;
  for (const auto& [id, node] : nodes_) {
    if (!node.open.expired()) ids.push_back(id);
  }
  return ids;
}

const Place& NodeTable::place_of(NodeId id) const {
  if (const auto found = nodes_.find(id); found != nodes_.end()) {
    if (const auto& place = found->second.place) return *place;
  }
  throw Error(Code::stale, "a file or directory was removed or replaced while in use");
}

void NodeTable::put(NodeId id, const Place& place) {
  // Renames by others can make a directory turn up below itself.
  for (NodeId above = place.directory; above != root_node; above = place_of(above).directory) {
    if (above == id) throw Error(Code::stale, "a directory was moved while in use");
  }
  Node& node = nodes_[id];
  if (node.place == place) return;
  if (node.place) places_.erase(*node.place);
  vacate(place);
  node.place = place;
  places_.emplace(place, id);
}

NodeTable::Node* NodeTable::vacate(const Place& place) {
  const auto found = places_.find(place);
  if (found == places_.end()) return nullptr;
  Node& node = nodes_.at(found->second);
  places_.erase(found);
  node.place.reset();
  return &node;
}

}  // namespace clf

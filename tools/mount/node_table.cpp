#include "tools/mount/node_table.hpp"

#include "base/error.hpp"

namespace clf {

void NodeTable::note(const Dentry& dentry, const Attributes& attributes) {
  const MutexLock lock(mutex_);
  put(attributes.id, dentry);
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
  if (node.dentry) dentries_.erase(*node.dentry);
  nodes_.erase(found);
}

void NodeTable::remove(const Dentry& dentry) {
  const MutexLock lock(mutex_);
  if (Node* node = vacate(dentry)) node->removed = true;
}

void NodeTable::move(const Dentry& from, const Dentry& to) {
  const MutexLock lock(mutex_);
  if (Node* replaced = vacate(to)) replaced->removed = true;
  if (const auto moved = dentries_.find(from); moved != dentries_.end()) put(moved->second, to);
}

std::string NodeTable::path(NodeId id) const {
  const MutexLock lock(mutex_);
  std::string path;
  while (id != root_node) {
    const Dentry& dentry = dentry_of(id);
    path.insert(0, "/" + dentry.name);
    id = dentry.directory;
  }
  return path.empty() ? "/" : path;
}

std::string NodeTable::path(const Dentry& dentry) const {
  return (dentry.directory == root_node ? "" : path(dentry.directory)) + "/" + dentry.name;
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

const Dentry& NodeTable::dentry_of(NodeId id) const {
  if (const auto found = nodes_.find(id); found != nodes_.end()) {
    if (const auto& dentry = found->second.dentry) return *dentry;
  }
  throw Error(Code::stale, "a file or directory was removed or replaced while in use");
}

void NodeTable::put(NodeId id, const Dentry& dentry) {
  // Renames by others can make a directory turn up below itself.
  for (NodeId above = dentry.directory; above != root_node; above = dentry_of(above).directory) {
    if (above == id) throw Error(Code::stale, "a directory was moved while in use");
  }
  Node& node = nodes_[id];
  if (node.dentry == dentry) return;
  if (node.dentry) dentries_.erase(*node.dentry);
  vacate(dentry);
  node.dentry = dentry;
  dentries_.emplace(dentry, id);
}

NodeTable::Node* NodeTable::vacate(const Dentry& dentry) {
  const auto found = dentries_.find(dentry);
  if (found == dentries_.end()) return nullptr;
  Node& node = nodes_.at(found->second);
  dentries_.erase(found);
  node.dentry.reset();
  return &node;
}

}  // namespace clf

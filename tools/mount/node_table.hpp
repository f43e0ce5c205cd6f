// The kernel names files by number and the service by path. This table leads from one to the other.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/protocol/records.hpp"

namespace clf {

struct OpenNode;

// The id that the service has for a file, directory or link. The root's is fixed by the kernel.
using NodeId = uint64_t;
inline constexpr NodeId root_node = 1;

// A name in a directory.
struct Dentry {
  NodeId directory = 0;
  std::string name;

  auto operator<=>(const Dentry&) const = default;
};

// Bounds on the size that the kernel takes a file to have.
// The size itself cannot be known, since the kernel ignores a reply that another has overtaken.
// Each method is to be called before the reply that it stands for is sent.
struct KernelSize {
  int64_t min = INT64_MAX;
  int64_t max = 0;

  void note_attributes(int64_t size) {
    min = std::min(min, size);
    max = std::max(max, size);
  }
  void note_short_read(int64_t end) { min = std::min(min, end); }
  void note_write(int64_t end) {
    min = std::max(min, end);
    max = std::max(max, end);
  }

  bool may_be(int64_t size) const { return min <= size && size <= max; }
};

// Safe for any number of threads. Others change names without telling it, so a path is only where
// the node was last seen. A node that has no path throws Code::stale.
class NodeTable {
 public:
  struct Node {
    std::optional<Dentry> dentry;
    bool removed = false;  // Through this mount.
    Attributes last_seen;
    KernelSize kernel_size;
    // From another client's change until the kernel has dropped its pages: where those end.
    std::optional<int64_t> outdated_up_to;
    uint64_t references = 0;
    std::weak_ptr<OpenNode> open;
  };

  // Records the result of a look-up, and counts one more reference by the kernel.
  void note(const Dentry& dentry, const Attributes& attributes);
  void forget(NodeId id, uint64_t references);
  void remove(const Dentry& dentry);
  void move(const Dentry& from, const Dentry& to);

  std::string path(NodeId id) const;
  std::string path(const Dentry& dentry) const;

  // Null unless the node is known and open.
  std::shared_ptr<OpenNode> open_node(NodeId id) const;
  std::vector<NodeId> open_nodes() const;

  // Runs `action` on the node while the table is locked.
  template <typename Action>
  auto with(NodeId id, Action action) {
    const MutexLock lock(mutex_);
    return action(nodes_.at(id));
  }
  // The same for a node that may have been forgotten. False if it has.
  template <typename Action>
  bool if_known(NodeId id, Action action) {
    const MutexLock lock(mutex_);
    const auto found = nodes_.find(id);
    if (found != nodes_.end()) action(found->second);
    return found != nodes_.end();
  }

 private:
  const Dentry& dentry_of(NodeId id) const REQUIRES(mutex_);
  void put(NodeId id, const Dentry& dentry) REQUIRES(mutex_);
  Node* vacate(const Dentry& dentry) REQUIRES(mutex_);

  mutable Mutex mutex_;
  std::unordered_map<NodeId, Node> nodes_ GUARDED_BY(mutex_){{root_node, {}}};
  std::map<Dentry, NodeId> dentries_ GUARDED_BY(mutex_);
};

}  // namespace clf

// The operations of a POSIX file system, on numbered nodes, carried out by a clf service.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/fair_shared_mutex.hpp"
#include "storage_service/client/client.hpp"
#include "tools/mount/fuse_file.hpp"
#include "tools/mount/listings.hpp"
#include "tools/mount/node_table.hpp"

namespace clf {

using Status = struct stat;
using Space = struct statvfs;

// Safe for any number of threads. The kernel has checked permissions and resolved links. A node
// that others have moved or replaced throws Code::stale, upon which the kernel looks its name up
// again.
class FileSystem {
 public:
  explicit FileSystem(std::shared_ptr<Client> client) : client_(std::move(client)) {}

  const std::shared_ptr<Client>& client() const { return client_; }
  Listings& listings() { return listings_; }
  // Call it before any open, if the kernel can map a file which bypasses the page cache.
  void allow_direct_io();

  // These count a reference to the node, whose id is st_ino.
  Status look_up(pid_t caller, const Dentry& dentry);
  Status make_directory(const Dentry& dentry, uint32_t mode);
  Status make_link(const Dentry& dentry, const std::string& target);
  // Looks up a file that is open, whatever has become of its name.
  Status look_up_open(NodeId id);
  struct Created {
    Status status;
    std::shared_ptr<FuseFile> file;
  };
  // `flags` are those of open(2).
  Created create(const Dentry& dentry, int flags, uint32_t mode);
  void forget(NodeId id, uint64_t references) { nodes_.forget(id, references); }

  Status status(NodeId id);
  // Returns the status afterwards.
  Status change(NodeId id, const AttributeChange& change);
  std::string link_target(NodeId id);
  std::shared_ptr<FuseFile> open(NodeId id, int flags);

  enum class Origin : uint8_t { descriptor, appending_descriptor, mapping };
  void write(FuseFile& file, Origin origin, int64_t offset, ByteSpan bytes);
  void allocate(FuseFile& file, Range range);
  // Call it before the reply to a read that has met the end of the file.
  void note_short_read(NodeId id, int64_t end);

  // For changes by other clients. These also take a node that has been forgotten.
  std::vector<NodeId> open_files() const { return nodes_.open_nodes(); }
  void drop_read_ahead(NodeId id);
  // KernelCache calls these when a reload is due, has failed to set the size, and has ended.
  void note_outdated(NodeId id);
  void note_size_not_reloaded(NodeId id);
  void note_reloaded(NodeId id);

  struct Entry {
    std::string name;
    NodeId id = 0;
    mode_t type = 0;
  };
  // Throws Code::stale if others have moved or replaced the directory. It is for opendir, after
  // which the kernel looks the name up again, as it does not after a failed readdir.
  void check_directory(NodeId id);
  // With "." and "..".
  std::vector<Entry> list(NodeId id);
  void remove_file(const Dentry& dentry);
  void remove_directory(const Dentry& dentry);
  void rename(const Dentry& from, const Dentry& to, bool replace);
  void sync_names() { client_->sync_names(); }
  Space space();

 private:
  Status note(const Dentry& dentry, const Attributes& attributes);
  Status refresh(NodeId id, const Attributes& attributes);
  Status status_without_name(NodeId id);
  std::optional<Attributes> find_by_name(NodeId id);
  std::string checked_path(NodeId id);
  std::string checked_path(const Dentry& dentry);
  std::shared_ptr<FuseFile> attach(Ticket ticket, int flags);
  void write_back(FuseFile& file, int64_t offset, ByteSpan pages);

  std::shared_ptr<Client> client_;
  bool direct_io_ = false;
  bool direct_appends_ = false;
  NodeTable nodes_;
  Listings listings_;
  // Shared while a path is in use, so that no rename through this mount changes its meaning.
  FairSharedMutex renaming_;
};

}  // namespace clf

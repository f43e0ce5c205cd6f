// The directories that programs are reading. A program such as `ls -l` examines each entry that it
// reads, so the attributes of those are fetched a page at a time, from all servers at once.
//
// FUSE_READDIRPLUS would need the kernel to keep names, and then every process could miss what
// another host has done. Here a listing answers only the thread that reads it, and for each name
// only until that thread goes on to the next file: `ls -l` looks it up again for its extended
// attributes. It ends with its lease, at a recall, and at any change through this mount.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <boost/core/noncopyable.hpp>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.hpp"
#include "storage_service/client/listing.hpp"
#include "tools/mount/node_table.hpp"

namespace clf {

// Safe for any number of threads. It must outlive the objects of its nested classes.
class Listings {
  struct Snapshot;

 public:
  // While it lives, `reader` is taken to be reading the directory, whose `names` are in byte order.
  class Reading : boost::noncopyable {
   public:
    Reading(Listings& listings, pid_t reader, NodeId directory, std::vector<std::string> names);
    ~Reading();

   private:
    Listings& listings_;
    std::multimap<NodeId, std::shared_ptr<Snapshot>>::iterator place_;
  };

  // It must live from before a change through the mount until after the change's reply.
  class Change : boost::noncopyable {
   public:
    explicit Change(Listings& listings);
    ~Change() { --listings_.changes_under_way_; }

   private:
    Listings& listings_;
  };

  // No page that has been asked for so far answers a look-up any more.
  void recall() { ++changes_; }

  // As list_page_with_sizes(), for the directory of the name.
  using FetchPage = std::function<std::vector<ListedEntry>(const std::string& after)>;
  // Call it for every look-up. Nothing if the service must be asked.
  std::optional<Attributes> look_up(pid_t caller, const Dentry& dentry, const FetchPage& fetch);
  // Whether the caller's last look-up got this file from a listing, which then answers no more
  // for that name.
  bool take_listed(pid_t caller, NodeId file);

 private:
  std::shared_ptr<Snapshot> snapshot_for(pid_t caller, const Dentry& dentry) REQUIRES(mutex_);

  std::atomic<uint64_t> changes_ = 0;
  std::atomic<int> changes_under_way_ = 0;
  Mutex mutex_;
  std::multimap<NodeId, std::shared_ptr<Snapshot>> snapshots_ GUARDED_BY(mutex_);  // By directory.
  struct Listed {
    NodeId file;
    std::shared_ptr<Snapshot> snapshot;
  };
  std::map<pid_t, Listed> last_listed_ GUARDED_BY(mutex_);
};

}  // namespace clf

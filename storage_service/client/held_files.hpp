// The holds that a process has at the metadata manager. The manager loses them with the connection,
// so they are renewed through the next one.
#pragma once

#include <sys/types.h>
#include <unistd.h>

#include <atomic>
#include <map>
#include <memory>
#include <string>

#include "base/ids.hpp"
#include "base/mutex.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link_pool.hpp"

namespace clf {

// Safe for any number of threads. A forked child neither renews nor ends its parent's holds.
class HeldFiles : public std::enable_shared_from_this<HeldFiles> {
 public:
  HeldFiles(std::shared_ptr<LinkPool> links, std::string config_path)
      : links_(std::move(links)), config_path_(std::move(config_path)) {}

  MountId mount() const { return mount_; }
  // Gives the process a MountId. Call it before the first open.
  void become_mount() { mount_ = MountId{random_id()}; }

  // As reach_manager(), but it first renews the holds if a connection has been lost.
  LinkPool::Lease reach_manager();
  void renew(Link& manager);
  uint64_t renewals() const { return renewals_; }

  // The hold lasts until release() or the end of the result. `renewals` is from before the manager
  // was asked for it.
  std::shared_ptr<void> add(const HeldFile& held, uint64_t renewals);
  // Points the hold at the new id of its file.
  void follow(uint64_t hold, uint64_t file);
  // Whether the process has the file open for writing.
  bool writes(uint64_t file);
  // These two neither fail nor wait for a manager to come back: the next manager has no such hold,
  // and makes all mounts drop their caches.
  void release(uint64_t hold);
  void announce(uint64_t file);

 private:
  // holds_, which it first empties in a forked child.
  std::map<uint64_t, HeldFile>& own_holds() REQUIRES(mutex_);
  template <typename Request>
  void tell_manager(const Request& request);

  std::shared_ptr<LinkPool> links_;
  std::string config_path_;
  std::atomic<MountId> mount_ = MountId::none;
  std::atomic<uint64_t> renewals_ = 0;
  std::atomic<uint64_t> lost_links_at_renewal_ = 0;

  Mutex mutex_;  // Held throughout a renewal, so that none brings back a hold that has ended.
  pid_t process_ GUARDED_BY(mutex_) = ::getpid();
  std::map<uint64_t, HeldFile> holds_ GUARDED_BY(mutex_);
};

}  // namespace clf

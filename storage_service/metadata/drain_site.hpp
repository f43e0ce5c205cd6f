// The metadata manager's way to the site's file system, which its own host need not see: it asks
// the I/O servers.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "storage_service/rpc/real_subfiles.hpp"

namespace clf {

// Safe for any number of threads.
class DrainSite {
 public:
  // `servers` gives the I/O servers' present addresses.
  DrainSite(LinkPool& links, std::function<std::vector<ServerAddress>()> servers)
      : links_(links), servers_(std::move(servers)) {}

  // The first server does these two, so that one host's cache sees all changes.
  std::optional<RealIdentity> examine(const std::string& path) const;
  std::optional<RealIdentity> change(const ChangePathRequest& request) const;

  // These two throw the first failure, after they have tried all servers.
  // Returns whether all hosts grant the claimed names.
  bool publish(const PublishFilterRequest& request) const;
  void drop_copies(uint64_t inode) const;

  // Those of a buffered file, under its buffer's id.
  Subfiles subfiles(const RealFile& file) const;
  // The size and time of a buffered file that is still in the queue.
  SubfileState content(const RealFile& file) const;

 private:
  template <typename Request>
  std::vector<typename Request::Reply> ask_all(const Request& request) const;

  LinkPool& links_;
  std::function<std::vector<ServerAddress>()> servers_;
};

}  // namespace clf

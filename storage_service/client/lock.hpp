// Locks that a client holds at some of a file's servers.
#pragma once

#include <memory>
#include <vector>

#include "storage_service/client/file.hpp"
#include "storage_service/client/link_pool.hpp"

namespace clf {

// Each lock belongs to a connection that is kept for it, so it ends if the process dies.
class File::Lock {
 public:
  explicit Lock(std::shared_ptr<Client> client) : client_(std::move(client)) {}
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;
  ~Lock() {
    on_each_link([](Link& link) { link.send(UnlockRequest{}); });
    on_each_link([](Link& link) { link.receive<Done>(); });
  }

  // Returns when the lock is granted. Taking them in the order of the subfiles rules out deadlock.
  template <typename Request>
  void add(LinkPool::Lease link, const Request& request) {
    link->call(request);
    links_.push_back(std::move(link));
  }

 private:
  // A link that fails is closed, which unlocks as well.
  void on_each_link(void (*action)(Link&)) {
    for (const LinkPool::Lease& link : links_) {
      try {
        if (!link->broken()) action(*link);
      } catch (const std::exception&) {
        link->abandon(current_error());
      }
    }
  }

  std::shared_ptr<Client> client_;
  std::vector<LinkPool::Lease> links_;
};

}  // namespace clf

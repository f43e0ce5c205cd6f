// Locks that a client holds at some of a file's servers.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <memory>
#include <vector>

#include "storage_service/client/client.hpp"
#include "storage_service/rpc/subfiles.hpp"

namespace clf {

// Each lock belongs to a connection that is kept for it, so it ends if the process dies.
class ServerLocks : boost::noncopyable {
 public:
  ServerLocks(std::shared_ptr<Client> client, std::shared_ptr<const void> pin)
      : client_(std::move(client)), pin_(std::move(pin)) {}
  ~ServerLocks() { release(); }

  std::optional<Error> release() {
    on_each_link([](Link& link) { link.send(UnlockRequest{}); });
    on_each_link([](Link& link) { link.receive<Done>(); });
    links_.clear();
    pin_.reset();
    return failure_;
  }

  // Returns when the lock is granted. Taking them in the order of the subfiles rules out deadlock.
  template <typename Request>
  void add(const Subfiles& subfiles, size_t subfile, const Request& request) {
    links_.resize(subfiles.server_count());
    LinkPool::Lease& link = links_[subfile % links_.size()];
    if (!link) link = subfiles.message_link(subfile);
    while (!link->call(request)) {
    }
  }

 private:
  // A link that fails is closed, which unlocks as well.
  void on_each_link(void (*action)(Link&)) {
    for (const LinkPool::Lease& link : links_) {
      try {
        if (link && !link->broken()) action(*link);
      } catch (const std::exception&) {
        failure_ = current_error();
        link->abandon(*failure_);
      }
    }
  }

  std::shared_ptr<Client> client_;
  std::shared_ptr<const void> pin_;  // See FileServers::pin.
  std::vector<LinkPool::Lease> links_;
  std::optional<Error> failure_;
};

}  // namespace clf

// Keeps a client that caches files in touch with the metadata manager, which tells it of other
// clients' changes to the files that it holds. It also renews those holds when the manager
// restarts.
#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <thread>

#include "storage_service/client/client.hpp"
#include "storage_service/protocol/manager_requests.hpp"
#include "storage_service/rpc/link.hpp"

namespace clf {

// A client has at most one, from before its first open. All its holds end with it.
class Watcher {
 public:
  // Both are called from the watcher's thread.
  struct Handlers {
    // Drops what is cached. The clients that have made the changes wait until it returns.
    std::function<void(const Notices&)> drop_caches;
    std::function<void(const Error&)> note_outage;
  };

  Watcher(std::shared_ptr<Client> client, Handlers handlers);
  ~Watcher();

 private:
  Link connect() const;
  void run(const std::stop_token& stop);
  void watch(Link& manager, const std::stop_token& stop);

  std::shared_ptr<Client> client_;
  Handlers handlers_;
  Key key_;
  std::jthread thread_;
};

}  // namespace clf

// Keeps an I/O server or a cache manager joined to the metadata manager, even if that restarts.
#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <thread>

#include "base/descriptor.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// An eventfd that wakes a ManagerRegistration. It must outlive the service that signals it.
class WakeupDescriptor {
 public:
  WakeupDescriptor();
  void signal() const;
  // Whether it was signalled since the last call.
  bool take() const;
  int descriptor() const { return event_.get(); }

 private:
  Descriptor event_;
};

class ManagerRegistration {
 public:
  // Joins, or throws why it cannot. Each signal of `wakeup` makes the service reconcile() again.
  ManagerRegistration(std::string config_path, const Key& key, ServerAddress self, Service& service,
                      const WakeupDescriptor& wakeup);
  ~ManagerRegistration();

 private:
  void join(std::chrono::milliseconds max_timeout);
  void run();
  void await_news(int timeout_ms);

  std::string config_path_;
  Key key_;
  ServerAddress self_;
  Service& service_;
  const WakeupDescriptor& wakeup_;
  std::unique_ptr<Link> manager_;  // Null while not joined.
  bool reconciled_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace clf

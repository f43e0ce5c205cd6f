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

class ManagerRegistration {
 public:
  // Joins, or throws why it cannot. A write to the eventfd `wakeup` makes the service reconcile().
  ManagerRegistration(std::string config_path, const Key& key, ServerAddress self, Service& service,
                      const Descriptor& wakeup);
  ~ManagerRegistration();

 private:
  void join(std::chrono::milliseconds max_timeout);
  void run();
  void await_news(int timeout_ms);

  std::string config_path_;
  Key key_;
  ServerAddress self_;
  Service& service_;
  const Descriptor& wakeup_;
  std::unique_ptr<Link> manager_;  // Null while not joined.
  bool reconciled_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace clf

// Keeps an I/O server or a cache manager joined to the metadata manager, across that one's
// restarts.
#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <thread>

#include "base/descriptor.hpp"
#include "storage_service/rpc/link.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Wakes an Enrolment. It is a thing of its own because it must outlive the service that rings it.
class Bell {
 public:
  Bell();
  void ring() const;
  // Whether it has rung since the last call.
  bool take() const;
  int descriptor() const { return event_.get(); }

 private:
  Descriptor event_;
};

class Enrolment {
 public:
  // Joins, or throws why it cannot. When `bell` rings, the service gets to settle() again.
  Enrolment(std::string config_path, const Key& key, ServerAddress self, Service& service,
            const Bell& bell);
  ~Enrolment();

 private:
  void join(std::chrono::milliseconds max_timeout);
  void run();
  void await_news(int timeout_ms);

  std::string config_path_;
  Key key_;
  ServerAddress self_;
  Service& service_;
  const Bell& bell_;
  std::unique_ptr<Link> manager_;  // Null while not joined.
  bool settled_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace clf

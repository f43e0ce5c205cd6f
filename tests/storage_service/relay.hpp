// Stands between a client and a daemon on loopback, and can lose a reply or keep a request back.
#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include "base/descriptor.hpp"
#include "base/mutex.hpp"

namespace clf::test {

class Relay {
 public:
  explicit Relay(const std::string& daemon_address);
  ~Relay();

  const std::string& address() const { return address_; }

  // Drops the reply to the next request, calls `meanwhile`, and then breaks the connection.
  void lose_next_reply(std::function<void()> meanwhile = {});
  // Keeps the next request, and breaks the connection on the client's side only.
  void delay_next_request();
  // Passes that request on, and returns when the daemon has answered it or hung up.
  void deliver_late();

 private:
  enum class Fault { none, lose_reply, delay_request };

  void carry(Descriptor client);

  std::string daemon_address_;
  Descriptor listener_;
  std::string address_;
  std::atomic<Fault> next_fault_ = Fault::none;
  std::atomic<bool> stopping_ = false;

  Mutex mutex_;
  std::function<void()> meanwhile_ GUARDED_BY(mutex_);
  Descriptor late_connection_ GUARDED_BY(mutex_);
  std::string late_request_ GUARDED_BY(mutex_);
  std::vector<std::thread> carriers_;
  std::thread acceptor_;
};

}  // namespace clf::test

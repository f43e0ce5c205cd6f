// A client for one path call. A program knows nothing of its sockets: it may count on the lowest
// free descriptor, close them all, or share them with a child.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <memory>

#include "storage_service/client/client.hpp"

namespace clf::paths {

// One client's connections outlast the call, at high descriptor numbers, and are used again only
// if they are still there. No lock is held, so a fork at any time leaves the child able to call.
class Session : boost::noncopyable {
 public:
  explicit Session(const char* config_path);
  ~Session();

  // Made at the first need.
  const std::shared_ptr<Client>& client();
  // Drops the connections, since the next service may have another key.
  void discard();

  struct State;

 private:
  const char* config_path_;
  std::unique_ptr<State> state_;
};

// While its signal handlers run, a thread's sockets are not those of its session.
void run_outside_session(void (*step)());

}  // namespace clf::paths

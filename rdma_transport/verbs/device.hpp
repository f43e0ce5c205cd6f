// One RDMA port as a process uses it for all its connections.
#pragma once

#include <functional>
#include <optional>

#include "base/mutex.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/rdma_handles.hpp"
#include "rdma_transport/verbs/costs.hpp"
#include "rdma_transport/verbs/pin_cache.hpp"

namespace clf {

// Safe to use from many threads.
class Device {
 public:
  // Opens the port that choose_rdma_port() gives, or throws its error. It stays open until the
  // process ends; a forked child opens its own.
  static Device& open(const TransportSettings& settings, const std::string& own_host = {});

  const RdmaPort& port() const { return port_; }
  Owned<ibv_pd> make_domain() const;

  // All connections of a client share a protection domain, so that one registration serves all
  // servers. Nothing in it has remote access.
  ibv_pd& client_domain() const { return *client_domain_; }
  PinCache& pin_cache() { return pin_cache_; }

  // The first call runs `measure`, and later ones return its result.
  RdmaCosts costs(const std::function<RdmaCosts()>& measure);

 private:
  explicit Device(RdmaPort port);

  RdmaPort port_;
  Owned<ibv_context> context_;
  Owned<ibv_pd> client_domain_;
  PinCache pin_cache_;
  Mutex costs_mutex_;
  std::optional<RdmaCosts> costs_ GUARDED_BY(costs_mutex_);
};

}  // namespace clf

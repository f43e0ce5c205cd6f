// Connects two queue pairs through librdmacm, on behalf of an authenticated socket.
//
// The daemon listens for one client only, and tells it where, with a secret, on the socket. It
// accepts the request that carries the secret and stops listening. Once the queue pairs are
// connected librdmacm's objects are released: the socket tells each end when the other has gone.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "rdma_transport/backend.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/verbs/queue_pair.hpp"

namespace clf {

struct ConnectInfo {
  std::string host;  // Numeric.
  uint16_t port = 0;
  uint8_t reads = 0;  // RDMA reads that may be under way at once.
  std::array<unsigned char, 32> secret{};
};

class CmListener {
 public:
  // Starts listening: at `own_host`, the address of the socket, if the port has that.
  CmListener(const RdmaPort& port, uint8_t reads, const std::string& own_host = {});

  const ConnectInfo& connect_info() const { return connect_info_; }
  // Returns when the client has said on the socket whether it is connected, or has gone.
  void accept(QueuePair& queues, const Setup& setup);

 private:
  Owned<rdma_cm_id> accept_request(Owned<rdma_cm_event> request, QueuePair& queues) const;

  Owned<rdma_event_channel> events_;
  Owned<rdma_cm_id> listener_;
  ConnectInfo connect_info_;
};

// The client's part: connects `queues` to the daemon's CmListener.
void cm_connect(const ConnectInfo& connect_info, const RdmaPort& port, QueuePair& queues,
                const Setup& setup);

}  // namespace clf

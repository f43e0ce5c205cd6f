// Connects two queue pairs through librdmacm, on behalf of an authenticated socket.
//
// The daemon listens for one client only, and tells it where, with a secret, on the socket. It
// accepts the request that carries the secret and stops listening. Once the queue pairs are
// connected the connection manager is let go: the socket tells each end when the other has gone.
#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "rdma_transport/backend.hpp"
#include "rdma_transport/rdma_devices.hpp"
#include "rdma_transport/verbs/queue_pair.hpp"

namespace clf {

struct Invitation {
  std::string host;  // Numeric.
  uint16_t port = 0;
  uint8_t reads = 0;  // RDMA reads that may be under way at once.
  std::array<unsigned char, 32> secret{};
};

class Rendezvous {
 public:
  // Starts listening: at `own_host`, the address of the socket, if the port has that.
  Rendezvous(const RdmaPort& port, uint8_t reads, const std::string& own_host = {});

  const Invitation& invitation() const { return invitation_; }
  // Returns when the client has said on the socket whether it is connected, or has gone.
  void accept(QueuePair& queues, const Setup& setup);

 private:
  Owned<rdma_cm_id> answer(Owned<rdma_cm_event> request, QueuePair& queues) const;

  Owned<rdma_event_channel> events_;
  Owned<rdma_cm_id> listener_;
  Invitation invitation_;
};

// The client's part.
void follow_invitation(const Invitation& invitation, const RdmaPort& port, QueuePair& queues,
                       const Setup& setup);

}  // namespace clf

// What a client does when Transport::automatic falls back to a slower back end: it warns if the
// faster one should have worked, and does not wait twice for a fabric that does not answer.
#pragma once

#include <optional>

#include "base/error.hpp"
#include "rdma_transport/socket.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

// For the negotiation of one connection. What it remembers is shared by the whole process.
class Fallback {
 public:
  Fallback(const Socket& socket, const TransportSettings& settings)
      : socket_(socket), settings_(settings) {}

  // False for verbs, if the fabric has failed to reach this daemon's host, or every host tried.
  bool worth_trying(Transport transport) const;
  void note_failure(Transport transport, const Error& cause);
  // Call it when the daemon has granted `transport`, which shows that the failures were not those
  // of a daemon that was dying.
  void note_grant(Transport transport) const;

 private:
  const Socket& socket_;
  const TransportSettings& settings_;
  std::optional<Error> shared_memory_failure_;
  std::optional<Error> verbs_failure_;
};

}  // namespace clf

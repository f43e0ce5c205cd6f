// The two ends of an authenticated connection agree on a back end.
//
//   client: a proposal (back end by name, description of the client)
//   daemon: an answer (0, description) or (error code, cause),
//           or (255, cause) if it takes no further connection
//   client: an empty message once it has attached, or else another proposal
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "rdma_transport/backend.hpp"
#include "rdma_transport/stream.hpp"

namespace clf {

struct ClientTerms {
  Transport transport = Transport::tcp;
  std::unique_ptr<RemoteStaging> staging;  // Null if payloads travel on the socket.
  std::unique_ptr<Channel> channel;        // Null unless the back end carries frames too.
};

struct DaemonTerms {
  const Backend* backend = &tcp_backend;
  std::unique_ptr<Staging> staging;
};

ClientTerms negotiate_as_client(Stream& stream, ConnectOptions options, Deadline deadline);
DaemonTerms negotiate_as_daemon(Stream& stream, DaemonResources& daemon,
                                const ReserveDescriptors& reserve, Deadline deadline);
void reject_as_daemon(Stream& stream, const std::string& cause, Deadline deadline);

}  // namespace clf

// The transport that users know as "ucx": shared memory, which needs no UCX library, or with
// UcxPath::rc an RDMA fabric.
#include "rdma_transport/backend.hpp"
#include "rdma_transport/ucx/fabric.hpp"
#include "rdma_transport/ucx/shared_memory.hpp"

namespace clf {
namespace {

// For shared memory a client names its host and IPC namespace. Naming none asks for the fabric.
Bytes describe_client(const TransportSettings& settings, const Socket& /*socket*/) {
  return settings.ucx_path == UcxPath::rc ? Bytes() : segment_scope();
}

std::unique_ptr<Staging> allocate(ByteSpan client_scope, DaemonResources& daemon,
                                  const Socket& socket) {
  return client_scope.empty() ? allocate_on_fabric(daemon, socket.own_host())
                              : allocate_shared(client_scope);
}

std::unique_ptr<RemoteStaging> attach(ByteSpan description, const TransportSettings& settings,
                                      const Setup& setup) {
  return settings.ucx_path == UcxPath::rc ? attach_on_fabric(description, settings, setup)
                                          : attach_shared(description, setup);
}

}  // namespace

constinit const Backend ucx_backend{.transport = Transport::ucx,
                                    .describe_client = describe_client,
                                    .allocate = allocate,
                                    .attach = attach};

}  // namespace clf

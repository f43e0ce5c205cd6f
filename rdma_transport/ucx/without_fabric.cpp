// Takes the place of fabric.cpp in a build without UCX. Shared memory needs no UCX, and remains.
#include "base/error.hpp"
#include "rdma_transport/ucx/fabric.hpp"

namespace clf {
namespace {

Error built_without(const std::string& who) {
  return {Code::unsupported,
          who + " was built without UCX or the RDMA libraries, which ucx_path = rc needs"};
}

}  // namespace

std::unique_ptr<Staging> allocate_on_fabric(DaemonResources& /*daemon*/,
                                            std::string_view /*own_host*/) {
  throw built_without("the daemon");
}

std::unique_ptr<RemoteStaging> attach_on_fabric(ByteSpan /*description*/,
                                                const TransportSettings& /*settings*/,
                                                const Setup& /*setup*/) {
  throw built_without("clf");
}

}  // namespace clf

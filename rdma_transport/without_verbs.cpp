// Takes the place of rdma_probe.cpp and the verbs back end in a build without their libraries.
#include "base/error.hpp"
#include "rdma_transport/backend.hpp"
#include "rdma_transport/rdma_devices.hpp"

namespace clf {
namespace {

std::string built_without(const std::string& who) {
  return who + " was built without the RDMA libraries, libibverbs and librdmacm";
}

Bytes describe_client(const TransportSettings& /*settings*/, const Socket& /*socket*/) {
  throw Error(Code::unsupported, built_without("clf"));
}

std::unique_ptr<Staging> allocate(ByteSpan /*client_description*/, DaemonResources& /*daemon*/,
                                  const Socket& /*socket*/) {
  throw Error(Code::unsupported, built_without("the daemon"));
}

}  // namespace

std::optional<std::string> missing_rdma_support() {
  return built_without("clf");
}

std::vector<RdmaPort> rdma_ports() {
  return {};
}

constinit const Backend verbs_backend{
    .transport = Transport::verbs, .describe_client = describe_client, .allocate = allocate};

}  // namespace clf

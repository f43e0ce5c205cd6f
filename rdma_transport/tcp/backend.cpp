// The TCP back end: payloads follow their messages on the socket, so it needs nothing of its own.
#include "rdma_transport/backend.hpp"

namespace clf {
namespace {

class NoStaging final : public Staging {
 public:
  std::span<std::byte> bytes() override { return {}; }
  Bytes description() const override { return {}; }
  std::optional<Bytes> serve(ByteSpan /*message*/) override {
    throw Error(Code::malformed, "a connection over TCP has no messages about staging areas");
  }
};

}  // namespace

constinit const Backend tcp_backend{
    .transport = Transport::tcp,
    .describe_client = [](const TransportSettings&, const Socket&) { return Bytes(); },
    .allocate = [](ByteSpan, DaemonResources&, const Socket&) -> std::unique_ptr<Staging> {
      return std::make_unique<NoStaging>();
    },
};

}  // namespace clf

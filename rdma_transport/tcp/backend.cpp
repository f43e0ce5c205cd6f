// The TCP back end: the staging area is the daemon's own memory, and payloads use the socket.
#include "rdma_transport/backend.hpp"
#include "rdma_transport/anonymous_pages.hpp"

namespace clf {
namespace {

class PrivateStaging final : public Staging {
 public:
  explicit PrivateStaging(size_t size) {
    // A huge page would cost 2 MiB for a client that only ever sends a few bytes.
    if (size > 0) pages_ = {size, MADV_NOHUGEPAGE, "cannot allocate a staging area"};
  }

  std::span<std::byte> bytes() override { return pages_.bytes(); }
  Bytes description() const override { return {}; }

 private:
  AnonymousPages pages_;
};

}  // namespace

constinit const Backend tcp_backend{
    .transport = Transport::tcp,
    .describe_client = [](const TransportSettings&, const Socket&) { return Bytes(); },
    .allocate = [](int64_t size, ByteSpan, DaemonResources&, const Socket&)
        -> std::unique_ptr<Staging> { return std::make_unique<PrivateStaging>(size); },
};

}  // namespace clf

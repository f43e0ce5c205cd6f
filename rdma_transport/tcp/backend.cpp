// The TCP back end: the staging area is the daemon's own memory, and payloads use the socket.
#include <sys/mman.h>

#include <cerrno>

#include "base/error.hpp"
#include "rdma_transport/backend.hpp"

namespace clf {
namespace {

class PrivateStaging final : public Staging {
 public:
  explicit PrivateStaging(size_t size) {
    if (size == 0) return;
    void* start = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw system_error("cannot allocate a staging area", errno);
    // A huge page would cost 2 MiB for a client that only ever sends a few bytes.
    madvise(start, size, MADV_NOHUGEPAGE);
    bytes_ = {static_cast<std::byte*>(start), size};
  }
  PrivateStaging(const PrivateStaging&) = delete;
  PrivateStaging& operator=(const PrivateStaging&) = delete;
  ~PrivateStaging() override {
    if (!bytes_.empty()) munmap(bytes_.data(), bytes_.size());
  }

  std::span<std::byte> bytes() override { return bytes_; }
  Bytes description() const override { return {}; }

 private:
  std::span<std::byte> bytes_;
};

}  // namespace

constinit const Backend tcp_backend{
    .transport = Transport::tcp,
    .introduce = [](const TransportSettings&, const Socket&) { return Bytes(); },
    .allocate = [](int64_t size, ByteSpan, DaemonResources&, const Socket&)
        -> std::unique_ptr<Staging> { return std::make_unique<PrivateStaging>(size); },
};

}  // namespace clf

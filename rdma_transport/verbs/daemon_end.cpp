// The daemon's end of the verbs back end, and the back end's entry points. The daemon posts no
// RDMA: the client reads and writes its staging area.
#include <algorithm>

#include "base/error_context.hpp"
#include "rdma_transport/verbs/client_end.hpp"
#include "rdma_transport/verbs/connection_params.hpp"
#include "rdma_transport/verbs/device.hpp"
#include "rdma_transport/verbs/frame_queue.hpp"

namespace clf {
namespace {

constexpr uint64_t max_outstanding_reads = 16;

uint8_t agreed_reads(const RdmaPort& port, const VerbsClientParams& client) {
  return static_cast<uint8_t>(
      std::min({max_outstanding_reads, client.reads, static_cast<uint64_t>(port.max_reads)}));
}

class VerbsArea final : public RegisteredArea {
 public:
  VerbsArea(ibv_pd& domain, int64_t size) : buffer_(domain, size, PinnedBuffer::Use::staging) {}

  std::span<std::byte> bytes() const override { return buffer_.bytes(); }
  Bytes key() const override { return encode_remote_key(buffer_.remote_key()); }

 private:
  PinnedBuffer buffer_;
};

// Each connection has a protection domain to itself, in which only its staging areas have remote
// access. So no key, guessed or overheard, opens anything else to the client.
class VerbsStaging final : public Staging, public FrameCarrier {
 public:
  VerbsStaging(const VerbsClientParams& client, const Device& device, DaemonResources& daemon,
               const std::string& own_host)
      : traffic_(daemon.traffic),
        inline_size_(std::min<uint64_t>(client.inline_size, FrameQueue::max_trailer_size)),
        domain_(device.make_domain()),
        lender_(daemon.registered, FrameQueue::buffer_size,
                [this](int64_t size) { return std::make_unique<VerbsArea>(*domain_, size); }),
        frames_(
            *domain_,
            {.port = device.port().number, .sends = 2 * FrameQueue::window, .serves_rdma = true}),
        cm_listener_(std::make_unique<CmListener>(device.port(),
                                                  agreed_reads(device.port(), client), own_host)),
        params_{cm_listener_->connect_info(), lender_.area().remote(), device.port().max_message} {}

  std::span<std::byte> bytes() override { return lender_.area().bytes(); }
  std::optional<Bytes> serve(ByteSpan message) override { return lender_.serve(message); }
  Bytes description() const override { return params_.encode(); }
  bool by_rdma() const override { return true; }
  int descriptors() const override { return 2; }  // The second is the completion channel.
  FrameCarrier* carrier() override { return this; }

  void establish(const Setup& setup) override {
    frames_.watch(setup.socket);
    socket_ = setup.socket.descriptor();
    std::exchange(cm_listener_, nullptr)->accept(frames_.queues(), setup);
  }

  std::optional<Frame> read_frame(const Admit& admit) override {
    frames_.progress();
    if (!frames_.has_fragments()) frames_.check_socket();
    std::optional<FrameQueue::Incoming> incoming = frames_.take(admit);
    if (!incoming) return std::nullopt;
    add_counts(incoming->trailer, traffic_);
    return std::move(incoming->frame);
  }

  std::optional<Wakeup> wakeup() override {
    if (frames_.has_fragments() || frames_.queues().failed() ||
        !frames_.prepare_to_sleep(QueuePair::Wake::on_messages)) {
      return std::nullopt;
    }
    return Wakeup{socket_, POLLIN, frames_.queues().descriptor()};
  }

  void write_frame(const FrameHeader& header, ByteSpan message, ByteSpan payload,
                   std::chrono::milliseconds timeout) override {
    const ByteSpan trailer = payload.size() <= inline_size_ ? payload : ByteSpan();
    const auto head = FrameQueue::make_head(header, trailer.size());
    for (size_t sent = 0; !frames_.post(head, message, trailer, sent);) {
      if (!frames_.sleep(QueuePair::Wake::on_completions, deadline_after(timeout)))
        throw Error(Code::timed_out, "timed out: the other side is not reading");
    }
  }

 private:
  TrafficCounters& traffic_;
  size_t inline_size_;
  int socket_ = -1;
  Owned<ibv_pd> domain_;
  StagingLender lender_;
  FrameQueue frames_;
  std::unique_ptr<CmListener> cm_listener_;  // Until the connection is made.
  VerbsDaemonParams params_;
};

std::unique_ptr<Staging> allocate(ByteSpan client_description, DaemonResources& daemon,
                                  const Socket& socket) {
  return with_context("at the daemon", [&] {
    const std::string own_host = socket.own_host();
    return std::make_unique<VerbsStaging>(VerbsClientParams::decode(client_description),
                                          Device::open(daemon.settings, own_host), daemon,
                                          own_host);
  });
}

}  // namespace

constinit const Backend verbs_backend{.transport = Transport::verbs,
                                      .describe_client = describe_verbs_client,
                                      .allocate = allocate,
                                      .open_channel = open_verbs_channel};

}  // namespace clf

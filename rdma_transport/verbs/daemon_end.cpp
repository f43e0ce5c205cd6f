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

// Each connection has a protection domain to itself, in which only its staging area has remote
// access. So no key, guessed or overheard, opens anything else to the client.
class VerbsStaging final : public Staging, public FrameCarrier {
 public:
  VerbsStaging(int64_t size, const VerbsClientParams& client, const Device& device,
               DaemonResources& daemon, const std::string& own_host)
      : traffic_(daemon.traffic),
        inline_size_(std::min<uint64_t>(client.inline_size, FrameQueue::max_trailer_size)),
        reservation_(daemon.registered, size, FrameQueue::buffer_size),
        domain_(device.make_domain()),
        area_(*domain_, reservation_.staging_size(), PinnedBuffer::Use::staging),
        frames_(
            *domain_,
            {.port = device.port().number, .sends = 2 * FrameQueue::window, .serves_rdma = true}),
        cm_listener_(std::make_unique<CmListener>(device.port(),
                                                  agreed_reads(device.port(), client), own_host)),
        params_{cm_listener_->connect_info(), reinterpret_cast<uintptr_t>(area_.bytes().data()),
                area_.remote_key(), device.port().max_message} {}

  std::span<std::byte> bytes() override { return area_.bytes(); }
  Bytes description() const override { return params_.encode(); }
  bool by_rdma() const override { return true; }
  int descriptors() const override { return 2; }  // The second is the completion channel.
  FrameCarrier* carrier() override { return this; }

  void establish(const Setup& setup) override {
    frames_.watch(setup.socket);
    std::exchange(cm_listener_, nullptr)->accept(frames_.queues(), setup);
  }

  std::optional<Frame> read_frame(const Admit& admit) override {
    std::optional<FrameQueue::Incoming> incoming = frames_.take(admit);
    if (!incoming) {
      frames_.sleep(QueuePair::Wake::on_messages, Deadline::max());
      return std::nullopt;
    }
    add_counts(incoming->trailer, traffic_);
    return std::move(incoming->frame);
  }

  void write_frame(ByteSpan message, Extent payload, ByteSpan payload_bytes,
                   std::chrono::milliseconds timeout) override {
    const ByteSpan trailer = payload_bytes.size() <= inline_size_ ? payload_bytes : ByteSpan();
    const auto head = FrameQueue::make_head(message.size(), payload, trailer.size());
    for (size_t sent = 0; !frames_.post(head, message, trailer, sent);) {
      if (!frames_.sleep(QueuePair::Wake::on_completions, deadline_after(timeout)))
        throw Error(Code::timed_out, "timed out: the other side is not reading");
    }
  }

 private:
  TrafficCounters& traffic_;
  size_t inline_size_;
  RegisteredMemory::Reservation reservation_;
  Owned<ibv_pd> domain_;
  PinnedBuffer area_;
  FrameQueue frames_;
  std::unique_ptr<CmListener> cm_listener_;  // Until the connection is made.
  VerbsDaemonParams params_;
};

std::unique_ptr<Staging> allocate(int64_t size, ByteSpan client_description,
                                  DaemonResources& daemon, const Socket& socket) {
  return with_context("at the daemon", [&] {
    const std::string own_host = socket.own_host();
    return std::make_unique<VerbsStaging>(size, VerbsClientParams::decode(client_description),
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

#include "rdma_transport/peer.hpp"

#include <atomic>

#include "base/error.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"

namespace clf {
namespace {

class SocketPeer final : public Peer {
 public:
  SocketPeer(ListeningSocket::Accepted client, std::shared_ptr<PeerSettings> settings)
      : settings_(std::move(settings)),
        address_(std::move(client.address)),
        stream_(std::move(client.socket)),
        message_share_(settings_->messages) {}

  void handshake(const ReserveDescriptors& reserve) override {
    const Deadline deadline = deadline_after(settings_->options.handshake_timeout);
    authenticate_as_daemon(stream_.socket(), settings_->key, deadline);
    terms_ =
        negotiate_as_daemon(stream_, settings_->budget, settings_->resources, reserve, deadline);
    staging_ = terms_.staging->bytes();
    carrier_ = terms_.staging->carrier();
  }

  void turn_away(const std::string& cause) override {
    const Deadline deadline = deadline_after(settings_->options.handshake_timeout);
    authenticate_as_daemon(stream_.socket(), settings_->key, deadline);
    turn_away_as_daemon(stream_, cause, deadline);
  }

  std::string address() const override { return address_; }
  Transport transport() const override { return terms_.backend->transport; }
  std::span<std::byte> staging() override { return staging_; }

  std::optional<Bytes> receive() override {
    require_handshake();
    message_share_.release();
    const Admit admit = [this](int64_t size) {
      message_share_.acquire(size, [this] { return gone(); });
      message_share_.await_client([this] { interrupt(); });
    };
    try {
      while (!interrupted_) {
        std::optional<Frame> frame = carrier_ != nullptr ? carrier_->read_frame(admit)
                                                         : stream_.read_frame(Blocking::yes, admit);
        if (!frame) continue;
        const Extent payload = frame->payload;
        payload.check_within(std::ssize(staging_), Code::malformed);
        if (terms_.backend->payloads_on_socket())
          stream_.read_payload(staging_.subspan(payload.offset, payload.size));
        count(payload.size);
        message_share_.resume();
        return std::move(frame->message);
      }
    } catch (const Error& error) {
      if (error.code() != Code::unreachable) throw;
    }
    message_share_.release();
    return std::nullopt;
  }

  void send(ByteSpan message, ByteSpan payload) override {
    require_handshake();
    message_share_.release();
    const Extent extent = extent_of(payload);
    const std::chrono::milliseconds patience = settings_->options.send_timeout;
    count(extent.size);
    if (carrier_ != nullptr) return carrier_->write_frame(message, extent, payload, patience);
    stream_.write_frame(message, extent,
                        terms_.backend->payloads_on_socket() ? payload : ByteSpan(), patience);
  }

  bool gone() const override { return stream_.socket().hung_up(); }

  void interrupt() override {
    interrupted_ = true;
    stream_.socket().shut_down();
  }

 private:
  void require_handshake() const {
    if (!terms_.staging) throw Error(Code::access_denied, "the client is not authenticated");
  }

  void count(int64_t payload_size) {
    if (payload_size == 0) return;
    Traffic& traffic = settings_->resources.traffic;
    traffic.bytes.at(static_cast<size_t>(transport())) += payload_size;
    if (terms_.staging->by_rdma()) traffic.rdma_bytes += payload_size;
  }

  Extent extent_of(ByteSpan payload) const {
    if (payload.empty()) return {};
    const uintptr_t offset =
        reinterpret_cast<uintptr_t>(payload.data()) - reinterpret_cast<uintptr_t>(staging_.data());
    const Extent extent{static_cast<int64_t>(offset), std::ssize(payload)};
    extent.check_within(std::ssize(staging_), Code::invalid_argument);
    return extent;
  }

  std::shared_ptr<PeerSettings> settings_;
  std::string address_;
  Stream stream_;
  DaemonTerms terms_;
  std::span<std::byte> staging_;
  FrameCarrier* carrier_ = nullptr;
  std::atomic<bool> interrupted_ = false;
  Budget::Reservation message_share_;  // Last, because a waiter may call interrupt() until it ends.
};

}  // namespace

std::unique_ptr<Peer> make_peer(ListeningSocket::Accepted client,
                                std::shared_ptr<PeerSettings> settings) {
  return std::make_unique<SocketPeer>(std::move(client), std::move(settings));
}

}  // namespace clf

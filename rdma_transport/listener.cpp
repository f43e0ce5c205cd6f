// The daemon's end of connections: the Listener, and the Peer that it makes for each client.
#include <atomic>

#include "base/budget.hpp"
#include "base/error.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"
#include "rdma_transport/payload_pool.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// What a listener shares with its peers, which may outlive it.
struct PeerSettings {
  PeerSettings(const Key& instance_key, const ListenOptions& listen_options)
      : key(instance_key),
        options(listen_options),
        payloads(listen_options.staging_budget, listen_options.message_grace),
        messages(listen_options.message_budget, listen_options.message_grace),
        resources(listen_options.settings) {}

  const Key key;
  const ListenOptions options;
  PayloadPool payloads;
  Budget messages;
  DaemonResources resources;
};

class SocketPeer final : public Peer {
 public:
  SocketPeer(ListeningSocket::Accepted client, std::shared_ptr<PeerSettings> settings)
      : settings_(std::move(settings)),
        address_(std::move(client.address)),
        stream_(std::move(client.socket)),
        message_memory_(settings_->messages) {}

  void handshake(const ReserveDescriptors& reserve) override {
    const Deadline deadline = deadline_after(settings_->options.handshake_timeout);
    authenticate_as_daemon(stream_.socket(), settings_->key, deadline);
    terms_ = negotiate_as_daemon(stream_, settings_->resources, reserve, deadline);
    carrier_ = terms_.staging->carrier();
  }

  void reject(const std::string& cause) override {
    const Deadline deadline = deadline_after(settings_->options.handshake_timeout);
    authenticate_as_daemon(stream_.socket(), settings_->key, deadline);
    reject_as_daemon(stream_, cause, deadline);
  }

  std::string address() const override { return address_; }
  Transport transport() const override { return terms_.backend->transport; }

  bool await_message(Deadline deadline) override {
    require_handshake();
    if (arrived_ || interrupted_) return true;
    try {
      end_request();
      while (!arrived_ && !interrupted_) {
        if (const std::optional<Wakeup> wanted = wakeup()) {
          if (auto events = wanted->to_poll(); !poll_until(events, deadline)) {
            stream_.shrink();
            return false;
          }
        }
        read_frame();
      }
    } catch (const Error& error) {
      if (error.code() != Code::unreachable) throw;
      interrupted_ = true;
    }
    return true;
  }

  std::optional<Wakeup> wakeup() override {
    if (carrier_ != nullptr) return carrier_->wakeup();
    if (stream_.has_buffered_frame()) return std::nullopt;
    return Wakeup{stream_.socket().descriptor(), POLLIN};
  }

  void rest() override {
    terms_.staging->rest();
    pool_user_.reset();
  }

  std::optional<Bytes> receive() override {
    await_message(Deadline::max());
    if (interrupted_) {
      message_memory_.release();
      return std::nullopt;
    }
    holds_message_ = true;
    return std::exchange(arrived_, std::nullopt);
  }

  std::span<std::byte> staging(const BufferUse& use) override {
    if (extent_.size == 0 || !staged_.empty()) return staged_;
    if (!pool_user_ && extent_.size > PayloadPool::small_size)
      pool_user_.emplace(settings_->payloads);
    buffer_.emplace(settings_->payloads, extent_.size, use, [this] { return gone(); });
    if (std::exchange(unread_, 0) > 0) {
      try {
        stream_.read_payload(buffer_->bytes(), [this](short events) { await_client(events); });
      } catch (const Error&) {
        interrupt();  // It is unknown where the next frame starts.
        release_staging();
        throw;
      }
    }
    return staged_ = buffer_->bytes();
  }

  void send(ByteSpan message, ByteSpan payload) override {
    require_handshake();
    const Extent extent = extent_of(payload);
    count(extent.size);
    // A reply lets the client reuse the payload's memory, so all of that must have left it.
    skip_unread();
    release_message();
    if (payload.empty()) release_staging();
    write_frame(encode_header(message.size(), extent), message, payload);
    release_staging();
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

  void read_frame() {
    const Admit admit = [this](int64_t size) {
      message_memory_.acquire(size, [this] { return gone(); });
      message_memory_.await_client([this] { interrupt(); });
    };
    std::optional<Frame> frame =
        carrier_ != nullptr ? carrier_->read_frame(admit) : stream_.read_frame(admit);
    if (!frame) return;
    message_memory_.resume();
    if (frame->kind == FrameKind::staging) {
      if (const std::optional<Bytes> answer = terms_.staging->serve(frame->message))
        write_frame(encode_header(answer->size(), {}, FrameKind::staging), *answer, {});
      return;
    }
    if (frame->payload.offset != 0 || frame->payload.size != 0) take_extent(*frame);
    arrived_ = std::move(frame->message);
  }

  void take_extent(const Frame& frame) {
    const bool on_socket = terms_.backend->payloads_on_socket();
    const std::span<std::byte> area = terms_.staging->bytes();
    frame.payload.check_within(on_socket ? max_staging_size : std::ssize(area), Code::malformed);
    extent_ = frame.payload;
    if (!on_socket) staged_ = area.subspan(extent_.offset, extent_.size);
    if (frame.kind == FrameKind::payload) {
      unread_ = on_socket ? extent_.size : 0;
      count(extent_.size);
    }
  }

  void write_frame(const FrameHeader& header, ByteSpan message, ByteSpan payload) {
    if (carrier_ != nullptr)
      return carrier_->write_frame(header, message, payload, settings_->options.send_timeout);
    stream_.write_frame(header, message,
                        terms_.backend->payloads_on_socket() ? payload : ByteSpan(),
                        [this](short events) { await_client(events); });
  }

  void await_client(short events) {
    if (buffer_) buffer_->await_client([this] { interrupt(); });
    stream_.socket().await(events, events == POLLOUT
                                       ? deadline_after(settings_->options.send_timeout)
                                       : Deadline::max());
    if (buffer_) buffer_->resume();
  }

  void skip_unread() {
    stream_.skip_payload(std::exchange(unread_, 0), [this](short events) { await_client(events); });
  }

  // The reservation of a message that is still arriving stays.
  void release_message() {
    if (std::exchange(holds_message_, false)) message_memory_.release();
  }

  void release_staging() {
    extent_ = {};
    staged_ = {};
    buffer_.reset();
  }

  void end_request() {
    release_message();
    release_staging();
    skip_unread();
  }

  void count(int64_t payload_size) {
    if (payload_size == 0) return;
    TrafficCounters& traffic = settings_->resources.traffic;
    traffic.bytes.at(static_cast<size_t>(transport())) += payload_size;
    if (terms_.staging->by_rdma()) traffic.rdma_bytes += payload_size;
  }

  Extent extent_of(ByteSpan payload) const {
    if (payload.empty()) return {};
    const auto offset = static_cast<int64_t>(reinterpret_cast<uintptr_t>(payload.data()) -
                                             reinterpret_cast<uintptr_t>(staged_.data()));
    Extent{offset, std::ssize(payload)}.check_within(std::ssize(staged_), Code::invalid_argument);
    return {extent_.offset + offset, std::ssize(payload)};
  }

  std::shared_ptr<PeerSettings> settings_;
  std::string address_;
  Stream stream_;
  DaemonTerms terms_;
  FrameCarrier* carrier_ = nullptr;
  std::atomic<bool> interrupted_ = false;
  std::optional<PayloadPool::User> pool_user_;  // From its first buffer until it rests.

  // Of the latest request.
  std::optional<Bytes> arrived_;  // Until receive() returns it.
  bool holds_message_ = false;
  Extent extent_;
  int64_t unread_ = 0;  // The bytes of its payload that are still on the socket.
  std::span<std::byte> staged_;

  // These two come last: a waiter may call interrupt() while they live.
  std::optional<PayloadPool::Buffer> buffer_;
  Budget::Reservation message_memory_;
};

class SocketListener final : public Listener {
 public:
  SocketListener(const Key& key, const ListenOptions& options)
      : socket_(options.address), settings_(std::make_shared<PeerSettings>(key, options)) {}

  std::string address() const override { return socket_.address(); }

  std::unique_ptr<Peer> accept() override {
    auto client = socket_.accept();
    return client ? std::make_unique<SocketPeer>(std::move(*client), settings_) : nullptr;
  }

  void interrupt() override { socket_.shut_down(); }

  std::vector<std::pair<std::string, int64_t>> counters() const override {
    const TrafficCounters& traffic = settings_->resources.traffic;
    std::vector<std::pair<std::string, int64_t>> all;
    for (const Transport transport : {Transport::tcp, Transport::ucx, Transport::verbs}) {
      all.emplace_back(std::string(to_string(transport)) + "_bytes",
                       traffic.bytes.at(static_cast<size_t>(transport)));
    }
    all.emplace_back("rdma_bytes", traffic.rdma_bytes);
    all.emplace_back("staging_bytes", settings_->payloads.used());
    all.emplace_back("spare_staging_bytes", settings_->payloads.spare());
    all.emplace_back("staging_waits", settings_->payloads.waits());
    all.emplace_back("registered_bytes", settings_->resources.registered.used());
    for (size_t i = 0; i < client_count_names.size(); ++i)
      all.emplace_back(client_count_names.at(i), traffic.clients.at(i));
    return all;
  }

 private:
  ListeningSocket socket_;
  std::shared_ptr<PeerSettings> settings_;
};

}  // namespace

std::unique_ptr<Listener> listen(const Key& key, const ListenOptions& options) {
  return std::make_unique<SocketListener>(key, options);
}

}  // namespace clf

// The daemon's end of connections: the Listener, and the Peer that it makes for each client.
#include <atomic>

#include "base/budget.hpp"
#include "base/error.hpp"
#include "rdma_transport/handshake.hpp"
#include "rdma_transport/negotiation.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// What a listener shares with its peers, which may outlive it.
struct PeerSettings {
  PeerSettings(const Key& instance_key, const ListenOptions& listen_options)
      : key(instance_key),
        options(listen_options),
        budget(listen_options.staging_budget),
        messages(listen_options.message_budget, listen_options.message_grace),
        resources(listen_options.settings) {}

  const Key key;
  const ListenOptions options;
  StagingBudget budget;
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
    terms_ =
        negotiate_as_daemon(stream_, settings_->budget, settings_->resources, reserve, deadline);
    staging_ = terms_.staging->bytes();
    carrier_ = terms_.staging->carrier();
  }

  void reject(const std::string& cause) override {
    const Deadline deadline = deadline_after(settings_->options.handshake_timeout);
    authenticate_as_daemon(stream_.socket(), settings_->key, deadline);
    reject_as_daemon(stream_, cause, deadline);
  }

  std::string address() const override { return address_; }
  Transport transport() const override { return terms_.backend->transport; }
  std::span<std::byte> staging() override { return staging_; }

  std::optional<Bytes> receive() override {
    require_handshake();
    message_memory_.release();
    const Admit admit = [this](int64_t size) {
      message_memory_.acquire(size, [this] { return gone(); });
      message_memory_.await_client([this] { interrupt(); });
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
        message_memory_.resume();
        return std::move(frame->message);
      }
    } catch (const Error& error) {
      if (error.code() != Code::unreachable) throw;
    }
    message_memory_.release();
    return std::nullopt;
  }

  void send(ByteSpan message, ByteSpan payload) override {
    require_handshake();
    message_memory_.release();
    const Extent extent = extent_of(payload);
    const std::chrono::milliseconds timeout = settings_->options.send_timeout;
    count(extent.size);
    if (carrier_ != nullptr) return carrier_->write_frame(message, extent, payload, timeout);
    stream_.write_frame(message, extent,
                        terms_.backend->payloads_on_socket() ? payload : ByteSpan(), timeout);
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
    TrafficCounters& traffic = settings_->resources.traffic;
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
  Budget::Reservation message_memory_;  // Last: a waiter may call interrupt() while it lives.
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

// Hands a daemon its new connections.
#include "rdma_transport/peer.hpp"
#include "rdma_transport/socket.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

class SocketListener final : public Listener {
 public:
  SocketListener(const Key& key, const ListenOptions& options)
      : socket_(options.address), settings_(std::make_shared<PeerSettings>(key, options)) {}

  std::string address() const override { return socket_.address(); }

  std::unique_ptr<Peer> accept() override {
    auto client = socket_.accept();
    return client ? make_peer(std::move(*client), settings_) : nullptr;
  }

  void interrupt() override { socket_.shut_down(); }

  std::vector<std::pair<std::string, int64_t>> counters() const override {
    const Traffic& traffic = settings_->resources.traffic;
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

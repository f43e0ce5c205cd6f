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

 private:
  ListeningSocket socket_;
  std::shared_ptr<PeerSettings> settings_;
};

}  // namespace

std::unique_ptr<Listener> listen(const Key& key, const ListenOptions& options) {
  return std::make_unique<SocketListener>(key, options);
}

}  // namespace clf

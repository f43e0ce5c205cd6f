// The daemon's end of a connection.
#pragma once

#include <memory>

#include "base/budget.hpp"
#include "rdma_transport/backend.hpp"
#include "rdma_transport/socket.hpp"
#include "rdma_transport/staging_budget.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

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

std::unique_ptr<Peer> make_peer(ListeningSocket::Accepted client,
                                std::shared_ptr<PeerSettings> settings);

}  // namespace clf

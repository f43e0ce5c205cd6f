// An instance's settings: DIR/clf.conf, and the key in DIR/clf.key beside it.
#pragma once

#include <chrono>
#include <string>

#include "rdma_transport/key.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

inline constexpr int max_servers = 4096;

struct Config {
  // The metadata manager's "host:port", which `clf start` writes. Empty before the first start.
  std::string manager;
  int servers = 2;
  // What clients use unless they choose for themselves.
  Transport transport = Transport::automatic;
  // How long a call waits for a daemon that makes no progress.
  std::chrono::seconds timeout{300};
};

Config read_config(const std::string& config_path);
Key read_key(const std::string& config_path);

// The value of CLF_CONFIG. If that is unset, throws Code::unreachable and says how to set it.
std::string config_path_from_environment();

}  // namespace clf

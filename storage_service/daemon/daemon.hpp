// One running daemon of an instance: its folder, its role and its socket.
#pragma once

#include <memory>
#include <string>

#include "rdma_transport/descriptor.hpp"
#include "storage_service/daemon/request_server.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

enum class Role { metadata, io };

// Serves from its construction to its destruction. An I/O server has joined the manager by then.
class Daemon {
 public:
  // `data` holds clf.conf and clf.key. The daemon keeps its files in data/metadata or
  // data/io-INDEX, and refuses to start if another process has locked that folder.
  Daemon(const std::string& data, Role role, int32_t index, Disk& disk);

  std::string address() const { return server_->address(); }

 private:
  Descriptor lock_;
  std::unique_ptr<Service> service_;
  std::unique_ptr<RequestServer> server_;
};

}  // namespace clf

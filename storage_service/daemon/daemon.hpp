// One running daemon of an instance: its folder, its role and its socket.
#pragma once

#include <array>
#include <memory>
#include <string>

#include "rdma_transport/descriptor.hpp"
#include "storage_service/daemon/request_server.hpp"
#include "storage_service/disk/disk.hpp"

namespace clf {

enum class Role { metadata, io, cache };
inline constexpr auto role_names = std::to_array<std::string_view>({"metadata", "io", "cache"});

// Serves from its construction to its destruction. The others have joined the manager by then.
class Daemon {
 public:
  // `data` holds clf.conf and clf.key. The daemon keeps its files in data/metadata or
  // data/ROLE-INDEX, and refuses to start if another process has locked that folder.
  Daemon(const std::string& data, Role role, int32_t index, Disk& disk,
         const std::string& host = "127.0.0.1");

  std::string address() const { return server_->address(); }

 private:
  Descriptor lock_;
  std::unique_ptr<Service> service_;
  std::unique_ptr<RequestServer> server_;
};

}  // namespace clf

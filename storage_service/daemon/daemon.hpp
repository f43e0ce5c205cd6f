// One running daemon of an instance: its folder, its role and its socket.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <string>

#include "base/descriptor.hpp"
#include "storage_service/daemon/manager_registration.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/rpc/request_server.hpp"

namespace clf {

enum class Role { metadata, io, cache };
inline constexpr auto role_names = std::to_array<std::string_view>({"metadata", "io", "cache"});

struct DaemonOptions {
  std::string config_path;  // The key is beside it.
  std::string storage;      // The daemon keeps its files in metadata/ or ROLE-INDEX/ there.
  Role role = Role::metadata;
  int32_t index = 0;
  std::string address = "127.0.0.1:0";  // Port 0 takes a free one.
  // Whether it serves every real file now, and not only those that the configuration names.
  std::function<bool()> serves_all = [] { return false; };
};

// Serves while it lives. An I/O server or cache manager has joined the manager once constructed.
class Daemon {
 public:
  // Refuses to start if another process has locked its folder.
  Daemon(const DaemonOptions& options, Disk& bare_disk);

  std::string address() const { return server_->address(); }
  void prepare_to_stop() const { service_->prepare_to_stop(); }

 private:
  Descriptor lock_;
  Descriptor wakeup_;  // An eventfd by which the service wakes the registration. It outlives both.
  std::unique_ptr<Disk> disk_;
  EventLoop loop_;
  std::unique_ptr<Service> service_;
  std::unique_ptr<RequestServer> server_;
  std::unique_ptr<ManagerRegistration> registration_;
};

}  // namespace clf

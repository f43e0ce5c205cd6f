// The role that stores subfiles, and scatters and gathers through its clients' projections.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "storage_service/backing/options.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/io_server/subfile_registry.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

struct IoServerOptions {
  std::string directory;
  int32_t index = 0;
  // How long a write waits for another client's lock.
  std::chrono::milliseconds lock_timeout{300'000};
  std::function<void()> ask_to_reconcile;  // Arranges a call of Service::reconcile.
  SubfileRegistry::ReachManager reach_manager;
  BackingOptions backing;
};

// `loop` and `disk` must outlive the server.
std::unique_ptr<Service> make_io_server(EventLoop& loop, Disk& disk,
                                        const IoServerOptions& options);

}  // namespace clf

// The role that keeps the name space, and the record of which subfiles exist. It knows where the
// I/O servers are, but no read or write passes through it.
#pragma once

#include <memory>
#include <string>

#include "storage_service/config/config.hpp"
#include "storage_service/config/pending_mark.hpp"
#include "storage_service/disk/disk.hpp"
#include "storage_service/rpc/event_loop.hpp"
#include "storage_service/rpc/service.hpp"

namespace clf {

// Without `may_be_new`, a missing catalog is an error and not an empty file system.
std::unique_ptr<Service> make_metadata_manager(EventLoop& loop, Disk& disk,
                                               const std::string& directory, const Config& config,
                                               const Key& key, bool may_be_new,
                                               PendingMark mark = PendingMark());

}  // namespace clf

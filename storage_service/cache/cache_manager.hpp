// The cache manager: a daemon that buffers and caches blocks for collectives. See docs/cache.md.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "storage_service/rpc/service.hpp"

namespace clf {

// The part of a manager's memory limit that its clients' staging areas may take.
inline int64_t cache_staging_budget(int64_t limit) {
  return limit / 8;
}

std::unique_ptr<Service> make_cache_manager(const std::string& config_path, int32_t index);

}  // namespace clf

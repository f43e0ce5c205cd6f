// A small disk in memory, so that no request can fill or harm a real one.
#pragma once

#include <memory>

#include "storage_service/disk/disk.hpp"

namespace clf::fuzz {

// Its files may have any size, but hold only so many bytes that are not holes.
std::unique_ptr<Disk> make_memory_disk();

}  // namespace clf::fuzz

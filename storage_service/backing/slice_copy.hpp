// Copies one subfile between a server's disk and its stripes of a real file.
#pragma once

#include <atomic>

#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {

// Goes on from the offset `from` for a few seconds at most, and adds the bytes to `copied`. Holes
// are left out, but for the last byte, which gives the target its size.
CopyProgress copy_slice(DiskFile& source, DiskFile& target, int64_t from,
                        std::atomic<int64_t>& copied);

}  // namespace clf

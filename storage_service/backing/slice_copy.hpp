// Copies one subfile between a server's disk and its stripes of a real file.
#pragma once

#include <atomic>

#include "storage_service/disk/disk.hpp"
#include "storage_service/protocol/real_requests.hpp"

namespace clf {

// Goes on for a few seconds at most, after `done` bytes, and adds what it copies to `copied`. The
// whole copy runs from the offset `start` to the end, and then from 0 to `start`. Holes are left
// out, but for the last byte of each run, which gives the target its size.
CopyProgress copy_slice(DiskFile& source, DiskFile& target, int64_t done,
                        std::atomic<int64_t>& copied, int64_t start = 0);

}  // namespace clf

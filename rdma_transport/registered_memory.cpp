#include "rdma_transport/registered_memory.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// How much of `wanted` a client gets while `free` bytes are left for all. No client gets more than
// a sixteenth of those, so that grants shrink gradually.
int64_t grant_size(int64_t wanted, int64_t free) {
  const int64_t most = free / 16 / min_staging_size * min_staging_size;
  return std::min(wanted, std::max(most, min_staging_size));
}

}  // namespace

RegisteredMemory::RegisteredMemory(int64_t bound) : bound_(bound) {
  if (const auto limit = locked_memory_limit(); limit && *limit < bound) {
    bound_ = *limit;
    origin_ = "its locked-memory limit, `ulimit -l`";
  }
}

RegisteredMemory::Reservation::Reservation(RegisteredMemory& memory, int64_t wanted,
                                           int64_t buffers)
    : memory_(memory) {
  const int64_t page = getpagesize();
  int64_t used = memory.used_;
  do {
    staging_size_ = grant_size(wanted, memory.bound_ - used);
    total_ = (staging_size_ + page - 1) / page * page + buffers;
    if (total_ > memory.bound_ - used) {
      throw Error(Code::limit, fmt::format("the daemon has registered {} of at most {} bytes ({}), "
                                           "and a connection needs {} more",
                                           used, memory.bound_, memory.origin_, total_));
    }
  } while (!memory.used_.compare_exchange_weak(used, used + total_));
}

}  // namespace clf

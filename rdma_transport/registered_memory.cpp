#include "rdma_transport/registered_memory.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/staging_budget.hpp"

namespace clf {

RegisteredMemory::RegisteredMemory(int64_t bound) : bound_(bound) {
  if (const auto limit = locked_memory_limit(); limit && *limit < bound) {
    bound_ = *limit;
    origin_ = "its locked-memory limit, `ulimit -l`";
  }
}

RegisteredMemory::Share::Share(RegisteredMemory& memory, int64_t wanted, int64_t buffers)
    : memory_(memory) {
  const int64_t page = getpagesize();
  int64_t used = memory.used_;
  do {
    staging_size_ = staging_share(wanted, memory.bound_ - used);
    total_ = (staging_size_ + page - 1) / page * page + buffers;
    if (total_ > memory.bound_ - used) {
      throw Error(Code::limit, fmt::format("the daemon has registered {} of at most {} bytes ({}), "
                                           "and a connection needs {} more",
                                           used, memory.bound_, memory.origin_, total_));
    }
  } while (!memory.used_.compare_exchange_weak(used, used + total_));
}

}  // namespace clf

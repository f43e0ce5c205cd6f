#include "rdma_transport/registered_memory.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "rdma_transport/process.hpp"
#include "rdma_transport/transport.hpp"

namespace clf {

RegisteredMemory::RegisteredMemory(int64_t bound) : bound_(bound) {
  if (const auto limit = locked_memory_limit(); limit && *limit < bound) {
    bound_ = *limit;
    origin_ = "its locked-memory limit, `ulimit -l`";
  }
}

int64_t RegisteredMemory::used() const {
  const MutexLock lock(mutex_);
  return used_;
}

RegisteredMemory::Reservation::Reservation(RegisteredMemory& memory, int64_t bytes)
    : memory_(memory), bytes_(bytes) {
  const MutexLock lock(memory.mutex_);
  if (bytes > memory.bound_ - memory.used_) {
    throw Error(Code::limit, fmt::format("the daemon has registered {} of at most {} bytes ({}), "
                                         "and a connection needs {} more",
                                         memory.used_, memory.bound_, memory.origin_, bytes));
  }
  memory.used_ += bytes;
}

RegisteredMemory::Reservation::~Reservation() {
  const MutexLock lock(memory_.mutex_);
  memory_.used_ -= bytes_;
}

RegisteredMemory::Loan::Loan(RegisteredMemory& memory, int64_t wanted) : memory_(memory) {
  const MutexLock lock(memory.mutex_);
  const int64_t half = memory.bound_ / 2;
  // Each takes a small part of what is left, so that loans shrink gradually.
  const int64_t most = std::min((memory.bound_ - memory.used_) / 16, (half - memory.lent_) / 8);
  const int64_t units = std::min(wanted + min_staging_size - 1, most) / min_staging_size;
  if (units <= 1) return;
  size_ = units * min_staging_size;
  memory.used_ += size_;
  memory.lent_ += size_;
  may_be_kept_ = size_ >= wanted && memory.used_ <= half && memory.lent_ <= half / 4 * 3;
}

RegisteredMemory::Loan::~Loan() {
  const MutexLock lock(memory_.mutex_);
  memory_.used_ -= size_;
  memory_.lent_ -= size_;
}

}  // namespace clf

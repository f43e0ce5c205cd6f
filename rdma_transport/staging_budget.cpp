#include "rdma_transport/staging_budget.hpp"

#include <algorithm>

#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// No client gets more than this fraction of what is free, so that grants shrink gradually.
constexpr int64_t shares = 16;

}  // namespace

int64_t staging_share(int64_t wanted, int64_t free) {
  const int64_t share = free / shares / min_staging_size * min_staging_size;
  return std::min(wanted, std::max(share, min_staging_size));
}

StagingBudget::Grant::Grant(StagingBudget& budget, int64_t wanted) : budget_(budget) {
  int64_t free = budget.free_;
  do {
    size_ = staging_share(wanted, free);
  } while (!budget.free_.compare_exchange_weak(free, free - size_));
}

}  // namespace clf

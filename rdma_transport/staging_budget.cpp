#include "rdma_transport/staging_budget.hpp"

#include <algorithm>

#include "rdma_transport/transport.hpp"

namespace clf {
namespace {

// No client gets more than this fraction of what is free, so that grants shrink gradually.
constexpr int64_t shares = 16;

}  // namespace

StagingBudget::Grant::Grant(StagingBudget& budget, int64_t wanted) : budget_(budget) {
  int64_t free = budget.free_;
  do {
    const int64_t share = free / shares / min_staging_size * min_staging_size;
    size_ = std::min(wanted, std::max(share, min_staging_size));
  } while (!budget.free_.compare_exchange_weak(free, free - size_));
}

}  // namespace clf

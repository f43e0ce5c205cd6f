#include "rdma_transport/payload_checks.hpp"

#include <fmt/core.h>

namespace clf {

Extent PayloadChecks::place(const Memory& payload, int64_t staging_offset) const {
  const Extent extent = payload.size() == 0 ? Extent() : Extent{staging_offset, payload.size()};
  extent.check_within(staging_size_, Code::invalid_argument);
  return extent;
}

void PayloadChecks::expect_fetched() const {
  if (unfetched_.size > 0)
    throw Error(Code::malformed, "the last message had a payload that was not expected");
}

void PayloadChecks::note_received(Extent payload) {
  payload.check_within(staging_size_, Code::malformed);
  unfetched_ = payload;
}

Extent PayloadChecks::take_for(const Memory& target) {
  if (target.size() != unfetched_.size) {
    throw Error(Code::malformed, fmt::format("the message has a payload of {} bytes, not {}",
                                             unfetched_.size, target.size()));
  }
  return std::exchange(unfetched_, {});
}

}  // namespace clf

// Memory of our own that is registered for as long as it exists.
#pragma once

#include <cstdint>
#include <span>

#include "rdma_transport/anonymous_pages.hpp"
#include "rdma_transport/rdma_handles.hpp"

namespace clf {

// Registers memory that holds payloads, and returns null with errno set if it cannot. Relaxed
// ordering, which some processors need for full speed, lets RDMA writes reach memory in any order.
// They still arrive before any later completion, and nobody reads a payload sooner.
inline Owned<ibv_mr> register_payload_memory(ibv_pd& domain, void* start, size_t size,
                                             unsigned access) {
  ibv_mr* region = ibv_reg_mr(&domain, start, size, access | IBV_ACCESS_RELAXED_ORDERING);
  // A driver should ignore the flag if it lacks it, but may refuse it.
  if (region == nullptr && (errno == EINVAL || errno == EOPNOTSUPP))
    region = ibv_reg_mr(&domain, start, size, access);
  return Owned<ibv_mr>(region);
}

// Page-aligned and zeroed. A forked child does not get it.
class PinnedBuffer {
 public:
  enum class Use : uint8_t {
    messages,  // The device writes it in strict order.
    payloads,
    staging,  // Payloads that the other end may read and write.
  };

  // Throws Code::no_memory at the locked-memory limit.
  PinnedBuffer(ibv_pd& domain, size_t size, Use use = Use::payloads);

  std::span<std::byte> bytes() const { return pages_.bytes(); }
  uint32_t remote_key() const { return region_->rkey; }
  // For a part of bytes().
  ibv_sge element(std::span<const std::byte> part) const {
    return {reinterpret_cast<uintptr_t>(part.data()), static_cast<uint32_t>(part.size()),
            region_->lkey};
  }

 private:
  AnonymousPages pages_;
  Owned<ibv_mr> region_;
};

}  // namespace clf

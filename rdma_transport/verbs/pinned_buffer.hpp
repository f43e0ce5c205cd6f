// Memory of our own that is registered for as long as it exists.
#pragma once

#include <cstdint>
#include <span>

#include "rdma_transport/verbs/handles.hpp"

namespace clf {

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

  std::span<std::byte> bytes() const { return {pages_.get(), region_->length}; }
  uint32_t remote_key() const { return region_->rkey; }
  // For a part of bytes().
  ibv_sge element(std::span<const std::byte> part) const {
    return {reinterpret_cast<uintptr_t>(part.data()), static_cast<uint32_t>(part.size()),
            region_->lkey};
  }

 private:
  struct Unmap {
    size_t size;
    Creator creator;
    void operator()(std::byte* start) const;
  };

  std::unique_ptr<std::byte, Unmap> pages_;
  Owned<ibv_mr> region_;
};

}  // namespace clf

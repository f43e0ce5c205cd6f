#include "mpi_io/methods/bounce_buffer.hpp"

#include <atomic>

namespace clf {

struct BounceBuffer::Allocation {
  int64_t size;
  std::unique_ptr<std::byte[]> start;
};

namespace {

constexpr size_t cache_line = 64;

// Owning, and never destroyed: files are written from exit handlers too.
std::atomic<BounceBuffer::Allocation*> spare = nullptr;

}  // namespace

BounceBuffer::BounceBuffer(int64_t size) : allocation_(spare.exchange(nullptr)) {
  if (!allocation_ || allocation_->size < size) {
    allocation_.reset();
    allocation_ = std::make_unique<Allocation>(
        Allocation{size, std::make_unique_for_overwrite<std::byte[]>(size + cache_line)});
  }
  std::byte* const start = allocation_->start.get();
  bytes_ = {start + -reinterpret_cast<uintptr_t>(start) % cache_line, static_cast<size_t>(size)};
}

BounceBuffer::~BounceBuffer() {
  allocation_.reset(spare.exchange(allocation_.release()));
}

}  // namespace clf

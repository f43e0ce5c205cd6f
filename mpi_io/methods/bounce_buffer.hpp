// Memory for the rounds of a transfer that are converted or transposed.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace clf {

// Its bytes start undefined, and at a cache line. The process keeps the last one that ended for the
// next, since faulting its pages in anew would take a fifth of a call's time.
class BounceBuffer : boost::noncopyable {
 public:
  explicit BounceBuffer(int64_t size);
  ~BounceBuffer();

  std::span<std::byte> bytes() const { return bytes_; }

  struct Allocation;

 private:
  std::unique_ptr<Allocation> allocation_;
  std::span<std::byte> bytes_;
};

}  // namespace clf

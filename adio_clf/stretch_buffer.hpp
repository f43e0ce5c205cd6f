// Memory for the stretches of a call that are converted or transposed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace clf {

// Its bytes start undefined, and at a cache line. The process keeps the last one that ended for the
// next, since faulting its pages in anew would take a fifth of a call's time.
class StretchBuffer {
 public:
  explicit StretchBuffer(int64_t size);
  StretchBuffer(const StretchBuffer&) = delete;
  StretchBuffer& operator=(const StretchBuffer&) = delete;
  ~StretchBuffer();

  std::span<std::byte> bytes() const { return bytes_; }

  struct Allocation;

 private:
  std::unique_ptr<Allocation> allocation_;
  std::span<std::byte> bytes_;
};

}  // namespace clf

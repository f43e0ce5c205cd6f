// Anonymous memory that a test can punch holes in and replace.
#pragma once

#include <sys/mman.h>

#include "tests/rdma_transport/fixture.hpp"

namespace clf::testing {

class Mapping {
 public:
  explicit Mapping(int64_t size) : bytes_(map(nullptr, size, 0), size) {}
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping() { munmap(bytes_.data(), bytes_.size()); }

  std::span<std::byte> bytes() const { return bytes_; }
  std::byte* at(int64_t offset) const { return &bytes_[offset]; }
  uintptr_t address(int64_t offset = 0) const {
    return reinterpret_cast<uintptr_t>(bytes_.data()) + offset;
  }
  Memory whole() const { return Memory::contiguous(at(0), std::ssize(bytes_)); }
  // Rows of `length` bytes, `stride` apart, as many as fit.
  Memory rows(int64_t length, int64_t stride) const {
    return {address(),
            FallsSet::segment(0, length).repeated(0, stride, std::ssize(bytes_) / stride)};
  }

  void fill(uint64_t seed) const {
    std::ranges::copy(random_bytes(std::ssize(bytes_), seed), bytes_.begin());
  }
  // New pages at the same address.
  void map_again(int flags) const { ASSERT_EQ(map(at(0), bytes_.size(), flags), at(0)); }

 private:
  static std::byte* map(void* where, size_t size, int flags) {
    void* start =
        mmap(where, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    if (start == MAP_FAILED) throw system_error("cannot map memory", errno);
    return static_cast<std::byte*>(start);
  }

  std::span<std::byte> bytes_;
};

inline Bytes packed(const Memory& memory) {
  Bytes bytes(memory.size());
  gather(memory, 0, bytes);
  return bytes;
}

}  // namespace clf::testing
